package grants

import (
	"context"
	"strings"

	"github.com/keyturn/keyturn/internal/accounts"
	"github.com/keyturn/keyturn/internal/audit"
	"github.com/keyturn/keyturn/internal/tokens"
	"github.com/keyturn/keyturn/sessions"
	"github.com/keyturn/keyturn/storage"
)

// Password answers a username or e-mail address and a password with a new session.
func (d *Desk) Password(ctx context.Context, r Request, name, password string) (*tokens.Response, error) {
	scope, err := r.Client.Scope(r.Scope)
	if err != nil {
		return nil, err
	}
	if _, err := d.Audience(r.Client, scope, r.Resource, true); err != nil {
		return nil, err
	}
	user, err := d.Authenticate(ctx, name, password)
	if err != nil {
		return nil, err
	}
	var login *sessions.Login
	ctx = audit.As(ctx, user.ID)
	if err := d.DB.Write(ctx, func(tx *storage.Tx) (err error) {
		login, err = d.begin(ctx, tx, r, user, sessions.Session{Scope: strings.Join(scope, " "), Resource: r.Resource}, "login.succeeded")
		return err
	}); err != nil {
		return nil, err
	}
	r.Now = login.CreatedAt // the wait for a hash may have been long
	return d.answer(ctx, r, login, scope, login.Resource, "")
}

func (d *Desk) begin(ctx context.Context, tx *storage.Tx, r Request, user *accounts.User, s sessions.Session, event string) (*sessions.Login, error) {
	s.ClientID, s.Binding, s.Device, s.UserAgent = r.Client.ID, r.binding(), r.Device, r.UserAgent
	if !r.Lasting && s.ParentID == "" { // there is still a session, for its access token's sake
		s.ExpiresAt = tx.Now.Add(d.Mint.Lifetime(r.Client))
	}
	login, err := d.Sessions.Begin(ctx, tx, user, s)
	if err != nil {
		return nil, err
	}
	if err := Permits(login.User, strings.Fields(s.Scope)); err != nil {
		return nil, err
	}
	return login, d.Audit.Record(ctx, tx, audit.Event{Type: event, Actor: user.ID, Subject: user.ID,
		Detail: "client " + r.Client.ID + ", session " + login.ID})
}

func (d *Desk) answer(ctx context.Context, r Request, login *sessions.Login, scope []string, resource, nonce string) (*tokens.Response, error) {
	audience, err := d.Audience(r.Client, scope, resource, true)
	if err != nil {
		return nil, err
	}
	response, err := d.Mint.Issue(ctx, tokens.Grant{
		Client: r.Client, Login: login, Scope: scope, Audience: audience, Holder: r.Holder, Nonce: nonce,
	}, r.Now)
	if err == nil && r.Lasting {
		response.RefreshToken, response.SessionEnd = login.Token, login.ExpiresAt
	}
	return response, err
}
