package admin

import (
	"cmp"

	"github.com/keyturn/keyturn/internal/base/refusal"
	"github.com/keyturn/keyturn/internal/people/accounts"
	"github.com/keyturn/keyturn/internal/wire"
	"github.com/keyturn/keyturn/issuer/internal/http/web"
	"github.com/keyturn/keyturn/issuer/internal/protocol/providers"
	"github.com/keyturn/keyturn/storage"
)

func listProviders(c *web.Call, _ none) (wire.Providers, error) {
	return wire.Providers{Providers: each(c.Node.Providers.All(), func(p *providers.Provider) wire.Provider { return p.Provider })}, nil
}

func addProvider(c *web.Call, in wire.NewProvider) (wire.Provider, error) {
	return c.Node.Providers.Add(c.Ctx(), in)
}

func showProvider(c *web.Call, _ none) (wire.Provider, error) {
	if p := c.Node.Providers.Get(c.PathValue("name")); p != nil {
		return p.Provider, nil
	}
	return wire.Provider{}, providers.ErrNotFound
}

func setProvider(c *web.Call, in wire.Partial[wire.ProviderChange]) (wire.Provider, error) {
	old, _ := showProvider(c, none{})              // Update says if there is none
	admins, _ := c.Node.Accounts.HasAdmin(c.Ctx()) // only for the warning
	p, err := c.Node.Providers.Update(c.Ctx(), c.PathValue("name"), func(change *wire.ProviderChange) error { return web.DecodeExact(in.RawMessage, change) })
	if err == nil && providers.Moved(old, p) {
		warn(c, providers.MovedWarning)
	}
	if err == nil && admins && p.Disabled && !old.Disabled {
		warnOfLastAdmin(c, []string{accounts.AdminRole})
	}
	return p, err
}

func deleteProvider(c *web.Call, _ none) (none, error) {
	admins, _ := c.Node.Accounts.HasAdmin(c.Ctx()) // only for the warning
	err := c.Node.Providers.Delete(c.Ctx(), c.PathValue("name"))
	if err == nil {
		warn(c, "the users whom it has made stay, with their names, and cannot sign in until they are linked again or invited")
	}
	if err == nil && admins {
		warnOfLastAdmin(c, []string{accounts.AdminRole})
	}
	return none{}, err
}

func testProvider(c *web.Call, in wire.ProviderTrial) (wire.Steps, error) {
	p := c.Node.Providers.Get(c.PathValue("name"))
	if p == nil {
		return wire.Steps{}, providers.ErrNotFound
	}
	return p.Test(c.Ctx(), in.User), nil
}

func listIdentities(c *web.Call, u *accounts.User, _ none) (wire.Identities, error) {
	list, err := accounts.Identities(c.Ctx(), c.Node.DB, u.ID)
	return wire.Identities{Identities: list}, err
}

func linkIdentity(c *web.Call, u *accounts.User, in wire.NewIdentity) (none, error) {
	p := c.Node.Providers.Get(in.Provider)
	if p == nil {
		return none{}, providers.ErrNotFound
	}
	person := accounts.Person{Provider: p.Name, Subject: in.Subject, InDirectory: p.IsDirectory()}
	if p.IsDirectory() {
		candidate, err := p.ByName(c.Ctx(), in.Subject)
		if candidate == nil {
			return none{}, cmp.Or[error](err, refusal.Invalidf("no entry of the directory has that name"))
		}
		defer candidate.Close()
		person.Subject = candidate.Subject
	}
	return none{}, c.Node.Accounts.Link(c.Ctx(), u, person)
}

func unlinkIdentity(c *web.Call, u *accounts.User, _ none) (none, error) {
	return none{}, c.Node.Accounts.Unlink(c.Ctx(), u.ID, c.PathValue("provider"), func(tx *storage.Tx, u *accounts.User) error {
		if refusal.As(c.Node.Factors.NeedWayIn(c.Ctx(), tx, u)) != nil {
			tx.AfterCommit(func() { warn(c, "the user now has no way to sign in; see: keyturn users invite") })
		}
		return nil
	})
}
