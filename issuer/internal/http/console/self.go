package console

import (
	"slices"

	"github.com/keyturn/keyturn/internal/base/refusal"
	"github.com/keyturn/keyturn/internal/people/accounts"
	"github.com/keyturn/keyturn/internal/people/factors"
	"github.com/keyturn/keyturn/internal/wire"
	"github.com/keyturn/keyturn/issuer/internal/http/web"
)

// staysOperator refuses a change after which the operator would lack the role for the console, so that nobody shuts themselves out by a slip.
// own is what they change of their own user, and lostGroup is a group that would no longer give them the role.
func staysOperator(c *web.Call, own object, lostGroup string) error {
	me, err := web.Ask(c, wire.ShowUser, none{}, c.SignIn.UserID)
	if err != nil {
		return err
	}
	if roles, changed := own["roles"].([]string); changed {
		me.Roles = roles
	}
	if groups, changed := own["groups"].([]string); changed {
		me.Groups = groups
	}
	view, err := c.Node.Groups.Current(c.Ctx())
	if err != nil || slices.Contains(me.Roles, accounts.AdminRole) || slices.ContainsFunc(me.Groups, func(name string) bool {
		g, _ := view.ByName(name)
		return g != nil && g.Name != lostGroup && slices.Contains(g.Roles, accounts.AdminRole)
	}) {
		return err
	}
	return refusal.New(refusal.Conflict, "own_access", "that would take the role keyturn:admin from you, so nothing is changed; another operator can do it, and so can a command")
}

// onlyIf makes the action run a check first.
func (a action) onlyIf(check func(in object) error) action {
	run := a.run
	a.run = func(in object) (result, error) {
		if err := check(in); err != nil {
			return result{}, err
		}
		return run(in)
	}
	return a
}

// notSignedInThrough refuses to take away the provider that the operator has come through. Signing in another way shows that they have one.
func notSignedInThrough(c *web.Call, provider string) error {
	if p := c.Node.Providers.Get(provider); p == nil || p.ID != factors.Methods(c.SignIn.Methods).Provider() {
		return nil
	}
	return refusal.New(refusal.Conflict, "own_access", "you are signed in through that provider, so nothing is changed; sign in another way first, or use a command")
}
