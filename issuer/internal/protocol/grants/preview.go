package grants

import (
	"context"
	"errors"
	"slices"
	"strings"

	"github.com/google/uuid"

	"github.com/keyturn/keyturn/internal/base/refusal"
	"github.com/keyturn/keyturn/internal/people/accounts"
	"github.com/keyturn/keyturn/internal/people/factors"
	"github.com/keyturn/keyturn/internal/wire"
	"github.com/keyturn/keyturn/issuer/internal/protocol/clients"
	"github.com/keyturn/keyturn/sessions"
)

// Preview takes a user who has just signed in through the gate, and returns the claims that the client would get, or why it would get none.
func (g *Grants) Preview(ctx context.Context, c *clients.Client, user *accounts.User, scope, resource string) (wire.Preview, error) {
	if strings.TrimSpace(scope) == "" && c.HasScope("openid") {
		usual, _ := c.Scope("", true) // it refuses only what is asked for
		scope = "openid " + strings.Join(usual, " ")
	}
	preview := wire.Preview{Notes: previewNotes(c, user, scope)}
	p, err := g.rehearse(ctx, c, user, scope, resource)
	if e := refusal.As(err); e != nil && e.Kind != refusal.Unavailable {
		preview.Reason = e.Message
		if e == ErrNotMember { // not errors.Is, since other refusals have the same code
			preview.Reason += ": " + strings.Join(c.AllowGroups, ", ")
		}
		return preview, nil
	} else if err != nil {
		return preview, err
	}
	now := g.DB.Now()
	login := &sessions.Login{Session: sessions.Session{ID: uuid.Nil.String(), AuthTime: now, Methods: string(usualMethods(user))}, User: user}
	preview.Allowed = true
	preview.AccessToken, preview.IDToken, err = g.Tokens.Draft(p.grant(login), now)
	return preview, err
}

// usualMethods is how a user would sign in.
func usualMethods(user *accounts.User) factors.Methods {
	switch {
	case user.HasPasskey():
		return factors.BySyncedPasskey
	case user.HasFactor():
		return factors.ByPassword.With(factors.ByCode)
	}
	return factors.ByPassword
}

// rehearse admits the user by the first way in that the client has.
func (g *Grants) rehearse(ctx context.Context, c *clients.Client, user *accounts.User, scope, resource string) (p pass, err error) {
	e := entry{client: c, user: user, proof: g.Prove(user, usualMethods(user)), resource: resource}
	ways := []string{clients.AuthorizationCode, clients.DeviceCode, clients.Password}
	if at := slices.IndexFunc(ways, func(grant string) bool { return c.Allow(grant) == nil }); at >= 0 {
		e.grant = ways[at]
	} else if !c.FirstParty {
		return p, refusal.Invalidf("the client has no grant by which a user signs in")
	}
	if e.grant == "" || e.grant == clients.Password {
		e.scope, err = c.Scope(scope, true)
	} else {
		e.scope, err = c.LenientScope(scope)
	}
	if err == nil {
		p, err = g.admit(ctx, g.DB, e)
	}
	if errors.Is(err, errLoggedOut) { // the proof is new, so that is the one cause
		err = refusal.Invalidf("the user is blocked")
	}
	return p, err
}

func previewNotes(c *clients.Client, user *accounts.User, scope string) []string {
	notes, asked := []string{}, strings.Fields(scope)
	note := func(applies bool, text string) {
		if applies {
			notes = append(notes, text)
		}
	}
	given, lacking := slices.Concat(asked, c.DefaultScopes), slices.DeleteFunc(slices.Clone(asked), c.HasScope)
	note(len(lacking) > 0, "the client may not have these scopes: "+refusal.Clip(strings.Join(lacking, " "), 1000))
	note(len(user.Groups) > 0 && c.HasScope("groups") && !slices.Contains(given, "groups"), "the claim groups comes only if the app asks for the scope groups")
	note(user.NeedsPasskeyAlone() && !user.HasPasskey(), "the user has no password")
	note(slices.Contains(given, "email") && user.Email != "" && !user.EmailVerified, "the e-mail address is not verified, and some apps refuse that")
	return notes
}
