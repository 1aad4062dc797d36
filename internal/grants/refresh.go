package grants

import (
	"cmp"
	"context"
	"log/slog"
	"slices"
	"strings"

	"github.com/keyturn/keyturn/internal/audit"
	"github.com/keyturn/keyturn/internal/refusal"
	"github.com/keyturn/keyturn/internal/throttle"
	"github.com/keyturn/keyturn/internal/tokens"
	"github.com/keyturn/keyturn/sessions"
)

// Refresh spends a refresh token. A request that cannot be granted leaves it unspent.
func (d *Desk) Refresh(ctx context.Context, r Request, token string) (*tokens.Response, error) {
	var scope []string
	var resource string
	accept := func(l *sessions.Login) (err error) {
		if l.Binding != "" && l.Binding != r.binding() {
			return refusal.New(refusal.Unauthenticated, "token_invalid", "the refresh token is bound to another key or certificate")
		}
		if scope, err = narrow(r, l); err != nil {
			return err
		}
		resource = cmp.Or(r.Resource, l.Resource)
		_, err = d.Audience(r.Client, scope, resource, true)
		return err
	}
	// Signing overlaps the wait for the disk. Nothing is sent until both are done.
	var response *tokens.Response
	var signedFor *sessions.Login
	var unsigned error
	sign := func(l *sessions.Login) {
		signedFor, r.Lasting = l, true
		response, unsigned = d.answer(ctx, r, l, scope, resource, "")
	}
	login, err := d.Sessions.Refresh(ctx, sessions.Presented{Token: token, ClientID: r.Client.ID, Accept: accept, Meanwhile: sign})
	if err != nil {
		if refusal.As(err) != nil && !d.Sessions.Genuine(token) { // a genuine token is no guess, however dead its session
			err = cmp.Or(d.Addresses.Count(throttle.Codes, audit.OriginOf(ctx).Address, r.Now), err)
		}
		return nil, err
	}
	d.Log.LogAttrs(ctx, slog.LevelInfo, "refresh", slog.String("client_id", r.Client.ID), slog.String("sub", login.UserID),
		slog.String("sid", login.ID), slog.String("address", audit.OriginOf(ctx).Address))
	if login != signedFor {
		sign(login)
	}
	return response, unsigned
}

// narrow is the scope of one refresh (RFC 6749, 6): what was asked for, or all
// of the session's that the client and the user still may have.
func narrow(r Request, l *sessions.Login) ([]string, error) {
	held := slices.DeleteFunc(strings.Fields(l.Scope), func(scope string) bool {
		return !r.Client.HasScope(scope) || Permits(l.User, []string{scope}) != nil
	})
	if strings.TrimSpace(r.Scope) == "" {
		return held, nil
	}
	asked, err := r.Client.Scope(r.Scope)
	for _, scope := range asked {
		if scope != "offline_access" && !slices.Contains(held, scope) {
			return nil, refusal.New(refusal.Invalid, "invalid_scope", "the session does not have the scope %s", scope)
		}
	}
	return asked, err
}
