package main

import (
	"encoding/json"
	"fmt"
	"slices"
	"time"

	"github.com/keyturn/keyturn/internal/base/when"
	"github.com/keyturn/keyturn/internal/wire"
)

type providersCmd struct {
	Add    providersAdd    `cmd:"" help:"Add an identity provider or a directory."`
	List   providersList   `cmd:"" help:"List the providers."`
	Show   providersShow   `cmd:"" help:"Show a provider's settings."`
	Set    providersSet    `cmd:"" help:"Change the settings that are named. A flag that repeats replaces the whole list."`
	Test   providersTest   `cmd:"" help:"Go through each step of using a provider, and name the one that fails."`
	Delete providersDelete `cmd:"" help:"Delete a provider with its groups, and end the sessions that came through it. Its users stay."`
}

type providerArg struct {
	Name string `arg:"" help:"The provider's name."`
}

type providersAdd struct {
	providerArg
	providerFlags
}

func (c providersAdd) Run(s *shell) error {
	provider := wire.NewProvider{Name: c.Name}
	change, err := c.change()
	if err == nil {
		err = json.Unmarshal(change.RawMessage, &provider)
	}
	if err != nil {
		return err
	}
	return ask(s, wire.AddProvider, provider, func(p wire.Provider) {
		if printf("Added the provider %s.\n", p.Name); p.CallbackURL != "" {
			printf("Register this redirect URI there: %s\n", p.CallbackURL)
		}
		printf("Try it with: keyturn providers test %s\n", p.Name)
	})
}

type providersSet struct {
	providerArg
	providerFlags
}

func (c providersSet) Run(s *shell) error {
	change, err := c.change()
	if err != nil {
		return err
	}
	return do(s, wire.SetProvider, change, "Changed the provider "+c.Name+".", c.Name)
}

type providersTest struct {
	providerArg
	User string `placeholder:"NAME" help:"For a directory: a name to look up, with its groups."`
}

func (c providersTest) Run(s *shell) error {
	return test(s, wire.TestProvider, wire.ProviderTrial{User: c.User}, c.Name)
}

// test prints the steps of a test, and fails if one has.
func test[In any](s *shell, op wire.Op[In, wire.Steps], in In, name string) error {
	result, err := call(s, op, in, name)
	if err == nil {
		err = s.show(func() {
			table("", result.Steps, func(step wire.Step) []any {
				return []any{map[bool]string{true: "ok", false: "FAILED"}[step.OK], step.Name, step.Detail}
			})
		})
	}
	if err == nil && !result.OK {
		err = fmt.Errorf("the step %q failed", result.Steps[len(result.Steps)-1].Name)
	}
	return err
}

type (
	providersDelete struct{ providerArg }
	providersShow   struct{ providerArg }
	providersList   struct{}
)

func (c providersDelete) Run(s *shell) error {
	return do(s, wire.DeleteProvider, none{}, "Deleted the provider "+c.Name+".", c.Name)
}

func (c providersShow) Run(s *shell) error {
	return ask(s, wire.ShowProvider, none{}, func(p wire.Provider) {
		limit := "the server's"
		if p.SessionMax != 0 {
			limit = when.Format(time.Duration(p.SessionMax))
		}
		own := []any{"Redirect URI", p.CallbackURL, "Client ID", p.ClientID, "More scopes", p.Scopes, "Creates users", p.CreateUsers, "Allowed domains", p.AllowDomains,
			"Allowed tenants", p.AllowTenants, "Allowed organizations", p.AllowOrgs, "Allows anyone", p.AllowAnyone, "Groups claim", p.GroupsClaim}
		if p.Type == "ldap" {
			own = []any{"Bind DN", p.BindDN, "Base DN", p.BaseDN, "One level", p.OneLevel, "User filter", p.UserFilter, "Username attribute", p.UsernameAttribute,
				"Group base DN", p.GroupBaseDN, "Groups one level", p.GroupsOneLevel, "Group filter", p.GroupFilter, "Allows mass removal", p.AllowMassRemoval}
		}
		fields(slices.Concat([]any{"Name", p.Name, "Type", p.Type, "URL", p.URL, "Label", p.Label}, own,
			[]any{"Has a secret", p.HasSecret, "Has a CA", p.CA != "", "Session limit", limit, "Disabled", p.Disabled, "Created", p.CreatedAt})...)
	}, c.Name)
}

func (providersList) Run(s *shell) error {
	return ask(s, wire.ListProviders, none{}, func(all wire.Providers) {
		table("NAME,TYPE,URL,DISABLED", all.Providers, func(p wire.Provider) []any { return []any{p.Name, p.Type, p.URL, p.Disabled} })
	})
}

type usersIdentities struct{ userArg }

func (c usersIdentities) Run(s *shell) error {
	return ask(s, wire.ListIdentities, none{}, func(all wire.Identities) {
		table("PROVIDER,SUBJECT,KNOWN-AS,LINKED", all.Identities, func(i wire.Identity) []any { return []any{i.Provider, i.Subject, i.Label, i.CreatedAt} })
	}, c.User)
}

type usersLink struct {
	userArg
	Provider string `arg:"" help:"The provider's name."`
	Subject  string `arg:"" help:"Their sub there, which the audit log shows after a refused sign-in; or their name in a directory."`
}

func (c usersLink) Run(s *shell) error {
	return do(s, wire.LinkIdentity, wire.NewIdentity{Provider: c.Provider, Subject: c.Subject}, "Linked "+c.User+" to "+c.Provider+".", c.User)
}

type usersUnlink struct {
	userArg
	Provider string `arg:"" help:"The provider's name."`
}

func (c usersUnlink) Run(s *shell) error {
	return do(s, wire.UnlinkIdentity, none{}, "Unlinked "+c.User+" from "+c.Provider+", and ended every session.", c.User, c.Provider)
}
