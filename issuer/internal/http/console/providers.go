package console

import (
	"slices"

	"github.com/keyturn/keyturn/internal/wire"
	"github.com/keyturn/keyturn/issuer/internal/http/web"
)

// Providers is the section of that name.
var Providers = &Section{kind: "providers", title: "Providers", list: listProviders, adding: addProvider, one: showProvider}

func providerRow(p wire.Provider) row {
	return row{Name: p.Name, Title: p.Name, Detail: p.Type + " · " + p.URL, Tags: tagIf(p.Disabled, "disabled")}
}

func listProviders(c *web.Call, _ data) (rows []row, err error) {
	all, err := web.Ask(c, wire.ListProviders, none{})
	for _, p := range all.Providers {
		rows = append(rows, providerRow(p))
	}
	return rows, err
}

var caField = field{Name: "ca", Label: "Certificate authority", Hint: "In PEM, if it is a private one.", Kind: area}

// providerFields are those of a type. One that exists keeps its secret, unless it gets a new URL or authority.
func providerFields(kind string, exists bool) []field {
	hint := map[bool]string{true: "Empty keeps it. Give it again with a new URL or authority."}[exists]
	last := rare(field{Name: "session_max", Label: "Longest life of its sessions", Hint: "Such as 8h. Empty is the server's.", Kind: duration}, caField)
	if exists {
		last = append(last, field{Name: "disabled", Label: "Disabled: nobody comes in through it, and its sessions are suspended", Kind: check})
	}
	if kind == "ldap" {
		return slices.Concat([]field{{Name: "url", Label: "URL", Hint: "ldaps://HOST", Required: true}, {Name: "base_dn", Label: "Base DN of its users", Required: true},
			{Name: "bind_dn", Label: "Service account's DN"}, {Name: "secret", Label: "Service account's password", Hint: hint, Kind: secret},
			{Name: "user_filter", Label: "User filter", Hint: "Who may sign in, such as (memberOf=cn=staff,dc=example,dc=org)."}},
			rare(field{Name: "one_level", Label: "Users are only right under the base DN", Kind: check}, field{Name: "username_attribute", Label: "Username attribute"},
				field{Name: "group_base_dn", Label: "Base DN of its groups"}, field{Name: "groups_one_level", Label: "Groups are only right under their base DN", Kind: check},
				field{Name: "group_filter", Label: "Group filter"},
				field{Name: "allow_mass_removal", Label: "Believe it when most users are gone at once", Kind: check}), last)
	}
	groups := field{Name: "groups_claim", Label: "Claim with the user's groups"}
	own := map[string][]field{
		"oidc":   {{Name: "url", Label: "Issuer URL", Required: true}, groups},
		"entra":  {{Name: "url", Label: "Issuer URL", Hint: "https://login.microsoftonline.com/TENANT/v2.0", Required: true}, groups, {Name: "allow_tenants", Label: "Only these tenants", Kind: list}},
		"github": {{Name: "allow_orgs", Label: "Only these organizations", Hint: "Their teams become groups.", Kind: list}, {Name: "url", Label: "URL of an Enterprise Server", Rare: true}},
	}
	return slices.Concat([]field{{Name: "label", Label: "Label", Hint: "What its button says."}, {Name: "client_id", Label: "Client ID", Required: true},
		{Name: "secret", Label: "Client secret", Hint: hint, Kind: secret}}, own[kind],
		[]field{{Name: "allow_domains", Label: "Only these domains", Hint: "One on each line.", Kind: list}, {Name: "create_users", Label: "Make an account for someone who has none", Kind: check}},
		rare(field{Name: "allow_anyone", Label: "Also if anyone can have an account there", Kind: check}, field{Name: "scopes", Label: "Further scopes", Kind: list}), last)
}

func callbackFacts(p wire.Provider) []fact {
	if p.CallbackURL == "" {
		return nil
	}
	return []fact{{"Redirect URI to register there", p.CallbackURL, true}}
}

func addProvider(c *web.Call) (ways []action) {
	for _, kind := range [][3]string{{"google", "Add Google", "Workspace or personal accounts."}, {"entra", "Add Microsoft Entra", "Work and school accounts."},
		{"github", "Add GitHub", "With an organization's teams as groups."}, {"oidc", "Add an OpenID Connect provider", "Keycloak, Okta, GitLab or any other."},
		{"ldap", "Add a directory", "LDAP or Active Directory. Its users type their password here."}} {
		name := field{Name: "name", Label: "Name", Hint: "A short word, such as corp. Its groups are NAME/GROUP here.", Required: true}
		ways = append(ways, action{Name: kind[0], Label: kind[1], Effect: kind[2], fields: append([]field{name}, providerFields(kind[0], false)...),
			run: func(in object) (result, error) {
				in["type"] = kind[0]
				p, err := send(c, wire.AddProvider, in)
				return result{Name: p.Name, Facts: callbackFacts(p)}, err
			}})
	}
	return ways
}

func showProvider(c *web.Call, name string) (*thing, error) {
	p, err := web.Ask(c, wire.ShowProvider, none{}, name)
	trial := action{Name: "test", Label: "Test", Effect: "Goes through each step that needs no user's password, and names the one that fails.",
		run: func(in object) (result, error) { return tested(send(c, wire.TestProvider, in, name)) }}
	if p.Type == "ldap" {
		trial.fields = []field{{Name: "user", Label: "A name to look up", Hint: "It may be empty."}}
	}
	change := settings(c, wire.SetProvider, name, p, providerFields(p.Type, true)).onlyIf(func(in object) error {
		if in["disabled"] != true {
			return nil
		}
		return notSignedInThrough(c, name)
	})
	return &thing{row: providerRow(p), Facts: append([]fact{{Label: "Type", Text: p.Type}}, callbackFacts(p)...), settings: change,
		Actions: []action{trial, deletion(c, wire.DeleteProvider, name, "Its groups and its links to users go, and the sessions that came through it end. "+
			"The users whom it has made stay, and cannot sign in until they are linked again or invited.").onlyIf(func(object) error { return notSignedInThrough(c, name) })}}, err
}
