package grants

import (
	"context"

	"github.com/keyturn/keyturn/internal/ledger/audit"
	"github.com/keyturn/keyturn/issuer/internal/protocol/consents"
	"github.com/keyturn/keyturn/sessions"
)

// MaySignOut reports whether a client's word is enough to sign a user out of other apps too. A guest's is not, nor that of a
// client that has been shut out, by an operator or by the user. Those can end only their own sessions.
func (g *Grants) MaySignOut(ctx context.Context, clientID, userID string) (bool, error) {
	switch c := g.Clients.Get(clientID); { // which knows no guests
	case c == nil || c.Disabled:
		return false, nil
	case c.Consent:
		return consents.Covers(ctx, g.DB, userID, c.ID, nil)
	}
	return true, nil
}

// SignOut ends a client's session, and with it the sign-in that it came from if MaySignOut.
func (g *Grants) SignOut(ctx context.Context, clientID, userID, sessionID string) error {
	whole, err := g.MaySignOut(ctx, clientID, userID)
	if ctx = audit.As(ctx, userID); err != nil {
		return err
	} else if whole {
		return g.Sessions.SignOut(ctx, sessionID)
	}
	return g.Sessions.End(ctx, sessionID, "logout")
}

// Proves reports whether the request has shown the key or the certificate that a session is bound to.
func (r Request) Proves(l *sessions.Login) bool { return r.binding() == l.Binding }
