package grants

import (
	"cmp"
	"context"
	"errors"

	"github.com/keyturn/keyturn/internal/base/refusal"
	"github.com/keyturn/keyturn/internal/ledger/audit"
	"github.com/keyturn/keyturn/internal/people/accounts"
	"github.com/keyturn/keyturn/internal/people/factors"
	"github.com/keyturn/keyturn/issuer/internal/protocol/foreign"
	"github.com/keyturn/keyturn/issuer/internal/protocol/providers"
)

// Upstream is FirstFactor for someone who has come back from a provider. Their user is brought up to date, or made if the provider may do that.
func (g *Grants) Upstream(ctx context.Context, p *providers.Provider, person accounts.Person) (*accounts.User, Proof, error) {
	refuse := func(why string) error { return refusal.New(refusal.Forbidden, "access_denied", why, p.Title()) }
	user, err := g.Accounts.ByIdentity(ctx, p.Name, person.Subject)
	switch unknown := errors.Is(err, accounts.ErrNotFound); {
	case unknown && !p.CreateUsers:
		err = refuse("no account here is linked to that %s account; if you have one, sign in to it another way and link them on your account page")
	case unknown:
		if user, err = g.Accounts.AddPerson(ctx, person); errors.Is(err, accounts.ErrAddressTaken) {
			err = refuse("there is an account with that address already; sign in to it another way, and link %s on your account page")
		}
	case err == nil && user.Blocked:
		err = refuse("the account that is linked to that %s account is blocked")
	case err == nil:
		user, err = g.Accounts.Follow(ctx, user, person)
	}
	if err != nil {
		return nil, Proof{}, err
	}
	methods := factors.ByProvider.Via(p.ID)
	if age := g.DB.Now().Sub(person.ProvedAt); person.ProvedAt != 0 && age > foreign.Early { // less may be a difference of the clocks
		if methods = methods.Since(person.ProvedAt); age >= factors.Recent {
			methods += " " + factors.Stale
		}
	}
	return user, g.Prove(user, methods), nil
}

// NoteUpstreamRefusal audits why someone was not let in. It names their subject, with which an operator can link them.
func (g *Grants) NoteUpstreamRefusal(ctx context.Context, person accounts.Person, why error) {
	if e := refusal.As(why); e != nil && e.Kind != refusal.Unavailable && person.Subject != "" {
		g.Audit.Notice(ctx, audit.Event{Type: "login.failed",
			Detail: refusal.Clip("provider "+person.Provider+", subject "+person.Subject+" ("+cmp.Or(person.Email, person.Username)+"): "+e.Message, 1000)})
	}
}

// passkeyOfExternal judges a passkey alone from a user whom a provider has made. A directory is asked whether they are still
// there. An upstream provider is heard from only at a sign-in there, so its users' passkeys are only a second factor.
func (g *Grants) passkeyOfExternal(ctx context.Context, user *accounts.User, methods factors.Methods) (factors.Methods, error) {
	p := g.Providers.Get(user.Source)
	if p == nil || p.Disabled {
		return "", factors.ErrUnknownPasskey
	} else if !p.IsDirectory() {
		return "", refusal.New(refusal.Unauthenticated, "provider_required", "this account signs in with %s first, and is then asked for its passkey", p.Title())
	}
	candidate, err := g.entryOf(ctx, user)
	if candidate == nil {
		return "", cmp.Or[error](err, factors.ErrUnknownPasskey)
	}
	if candidate.Close(); candidate.IsBarred() {
		return "", factors.ErrUnknownPasskey
	}
	return methods.Via(p.ID), nil
}
