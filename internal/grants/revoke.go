package grants

import (
	"context"

	"github.com/keyturn/keyturn/internal/audit"
	"github.com/keyturn/keyturn/internal/refusal"
	"github.com/keyturn/keyturn/internal/revocations"
	"github.com/keyturn/keyturn/internal/tokens"
	"github.com/keyturn/keyturn/internal/when"
	"github.com/keyturn/keyturn/sessions"
	"github.com/keyturn/keyturn/storage"
)

var errNotYours = refusal.New(refusal.Invalid, "unauthorized_client", "the token was issued to another client")

// Revoke voids an access token, or ends a refresh token's session. clientID is
// who asks, or sessions.AnyClient for an operator.
func (d *Desk) Revoke(ctx context.Context, token, clientID string, now when.Time) error {
	if sessions.IsToken(token) {
		login, err := d.Sessions.Owner(token, sessions.AnyClient)
		switch {
		case login == nil:
			return err
		case clientID != sessions.AnyClient && clientID != login.ClientID:
			return errNotYours
		}
		return d.Sessions.End(ctx, login.ID, "session.revoked")
	}
	claims, err := d.Mint.Check(ctx, token, now)
	switch {
	case err != nil:
		return tokens.Refuse(err)
	case clientID != sessions.AnyClient && clientID != claims.ClientID:
		return errNotYours
	}
	return d.DB.Change(ctx, func(tx *storage.Tx) error {
		if err := d.Mint.Revocations.Add(ctx, tx, revocations.Token(claims)); err != nil {
			return err
		}
		return d.Audit.Record(ctx, tx, audit.Event{Type: "token.revoked", Subject: claims.Subject, Detail: "jti " + claims.ID})
	})
}
