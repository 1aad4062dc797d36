package grants

import (
	"context"
	"errors"
	"net/url"
	"strings"

	"github.com/keyturn/keyturn/internal/accounts"
	"github.com/keyturn/keyturn/internal/audit"
	"github.com/keyturn/keyturn/internal/clients"
	"github.com/keyturn/keyturn/internal/flows"
	"github.com/keyturn/keyturn/internal/refusal"
	"github.com/keyturn/keyturn/internal/tokens"
	"github.com/keyturn/keyturn/sessions"
	"github.com/keyturn/keyturn/storage"
)

// SignIn gives a browser a sign-in as user, who has just been authenticated.
// The same user's current one is kept, with its apps' sessions; another user's ends.
func (d *Desk) SignIn(ctx context.Context, current *sessions.Login, user *accounts.User, userAgent string) (login *sessions.Login, err error) {
	ctx = audit.As(ctx, user.ID)
	if current != nil && current.UserID != user.ID {
		if err := d.Sessions.End(ctx, current.ID, "logout"); err != nil {
			return nil, err
		}
		current = nil
	}
	err = d.DB.Write(ctx, func(tx *storage.Tx) error {
		if current != nil {
			login, err = d.Sessions.Reauthenticate(ctx, tx, user, *current)
		} else {
			login, err = d.Sessions.Begin(ctx, tx, user, sessions.Session{UserAgent: userAgent})
		}
		if err != nil {
			return err
		}
		return d.Audit.Record(ctx, tx, audit.Event{Type: "login.succeeded", Subject: user.ID, Detail: "sign-in page, session " + login.ID})
	})
	return login, err
}

// ReadAuthorization completes r, whose address is known, from the parameters of an authorization request.
func (d *Desk) ReadAuthorization(ctx context.Context, c *clients.Client, r *flows.Request, params url.Values) error {
	if err := r.Read(c, params); err != nil {
		return err
	}
	if token := params.Get("id_token_hint"); token != "" {
		hint, err := d.Mint.Hint(ctx, token)
		if err != nil {
			return err
		}
		r.Subject = hint.Subject
	}
	_, err := d.Audience(c, r.Scope, r.Resource, true)
	return err
}

// Authorize returns the code for a request that the signed-in user has agreed to.
func (d *Desk) Authorize(ctx context.Context, r *flows.Request, signIn *sessions.Login) (string, error) {
	if err := Permits(signIn.User, r.Scope); err != nil {
		return "", err
	}
	if err := d.Sessions.Touch(ctx, signIn.Session); err != nil {
		return "", err
	}
	return d.Flows.NewCode(ctx, flows.Approval{Request: *r, UserID: signIn.UserID, Logouts: signIn.User.Logouts,
		SignInID: signIn.ID, AuthTime: signIn.AuthTime, UserAgent: signIn.UserAgent})
}

// Code answers the authorization code grant. A second use of a code voids what the first gave (RFC 6749, 4.1.2).
func (d *Desk) Code(ctx context.Context, r Request, code string, who flows.Redeemer) (*tokens.Response, error) {
	if who.ClientID = r.Client.ID; r.Holder != nil {
		who.DPoPKey = r.Holder.KeyThumbprint
	}
	flow, err := d.Flows.Code(ctx, code, who)
	if err == nil {
		var response *tokens.Response
		if response, err = d.redeem(ctx, r, flow); !errors.Is(err, flows.ErrUsed) {
			return response, err
		}
		flow, err = d.Flows.Code(ctx, code, who) // another caller was first
	}
	if errors.Is(err, flows.ErrUsed) {
		if err := d.Sessions.End(ctx, flow.SessionID, "code.reused"); err != nil {
			return nil, err
		}
	}
	return nil, err
}

// AnswerDevice stores the signed-in user's answer to a waiting device. The
// device's session is its own: it does not end with the browser's.
func (d *Desk) AnswerDevice(ctx context.Context, flow *flows.Flow, signIn *sessions.Login, yes bool) error {
	if yes {
		if err := Permits(signIn.User, flow.Request.Scope); err != nil {
			return err
		}
		flow.UserID, flow.Logouts, flow.AuthTime = signIn.UserID, signIn.User.Logouts, signIn.AuthTime
	}
	return d.Flows.Answer(ctx, flow)
}

// Device answers a device's poll.
func (d *Desk) Device(ctx context.Context, r Request, deviceCode string) (*tokens.Response, error) {
	flow, err := d.Flows.Poll(ctx, deviceCode, r.Client.ID)
	if err != nil {
		return nil, err
	}
	return d.redeem(ctx, r, flow)
}

func (d *Desk) redeem(ctx context.Context, r Request, flow *flows.Flow) (*tokens.Response, error) {
	asked := flow.Request
	if r.Resource == "" {
		r.Resource = asked.Resource
	}
	if _, err := d.Audience(r.Client, asked.Scope, r.Resource, true); err != nil {
		return nil, err
	}
	r.UserAgent = flow.UserAgent
	session := sessions.Session{Scope: strings.Join(asked.Scope, " "), Resource: r.Resource, ParentID: flow.SignInID, AuthTime: flow.AuthTime}
	var login *sessions.Login
	err := d.DB.Write(ctx, func(tx *storage.Tx) (err error) {
		if login, err = d.begin(ctx, tx, r, &accounts.User{ID: flow.UserID, Logouts: flow.Logouts}, session, "session.began"); err != nil {
			return err
		}
		return flow.Use(ctx, tx, login.ID)
	})
	if errors.Is(err, accounts.ErrWrongPassword) {
		err = refusal.New(refusal.Unauthenticated, "token_revoked", "the user has logged out since")
	}
	if err != nil {
		return nil, err
	}
	return d.answer(ctx, r, login, asked.Scope, r.Resource, asked.Nonce)
}
