package wire

import (
	"net/http"

	"github.com/keyturn/keyturn/internal/base/when"
)

// The operations on providers, and on who a user is at one.
var (
	ListProviders = Op[None, Providers]{ID: "listProviders", Route: "GET /providers", Summary: "List providers"}
	AddProvider   = Op[NewProvider, Provider]{ID: "addProvider", Route: "POST /providers", Summary: "Add an identity provider or a directory", Status: http.StatusCreated,
		Example: `{"name": "corp", "type": "oidc", "url": "http://127.0.0.1:1", "client_id": "keyturn"}`}
	ShowProvider   = Op[None, Provider]{ID: "showProvider", Route: "GET /providers/:name", Summary: "Show a provider"}
	SetProvider    = Op[Partial[ProviderChange], Provider]{ID: "setProvider", Route: "PATCH /providers/:name", Summary: "Change the settings that are named"}
	DeleteProvider = Op[None, None]{ID: "deleteProvider", Route: "DELETE /providers/:name", Summary: "Delete a provider with its groups, and end the sessions that came through it"}
	TestProvider   = Op[ProviderTrial, Steps]{ID: "testProvider", Route: "POST /providers/:name/test", Summary: "Go through each step of using a provider", Slow: true,
		Answer: "The steps, up to the first that fails."}

	ListIdentities = Op[None, Identities]{ID: "listIdentities", Route: "GET /users/:user/identities", Summary: "List who a user is at providers"}
	LinkIdentity   = Op[NewIdentity, None]{ID: "linkIdentity", Route: "POST /users/:user/identities", Summary: "Let a user sign in through a provider"}
	UnlinkIdentity = Op[None, None]{ID: "unlinkIdentity", Route: "DELETE /users/:user/identities/:provider", Summary: "Unlink a user from a provider, and end every session"}
)

// ProviderSettings are what an operator may set of a provider, but for its secret.
type ProviderSettings struct {
	Type       string        `json:"type" enum:"oidc,google,entra,github,ldap"`
	URL        string        `json:"url" maxLength:"2000" doc:"Its issuer, or for a directory ldaps://HOST or ldap://HOST."`
	CA         string        `json:"ca,omitempty" doc:"PEM certificates that its TLS certificate is checked against, in place of the system's."`
	Label      string        `json:"label,omitempty" maxLength:"254" doc:"What the pages call it."`
	Disabled   bool          `json:"disabled"`
	SessionMax when.Duration `json:"session_max,omitempty" doc:"How long a session that came through it lasts, if that is less than the server's."`
	UpstreamSettings
	DirectorySettings
}

// UpstreamSettings are for the providers to which a browser is sent.
type UpstreamSettings struct {
	ClientID     string   `json:"client_id,omitempty" maxLength:"2000"`
	Scopes       []string `json:"scopes,omitempty" doc:"To ask for, beside the usual ones."`
	CreateUsers  bool     `json:"create_users,omitempty" doc:"Make an account for someone who signs in and has none."`
	AllowDomains []string `json:"allow_domains,omitempty"`
	AllowTenants []string `json:"allow_tenants,omitempty" doc:"Entra's tenant IDs."`
	AllowOrgs    []string `json:"allow_orgs,omitempty" doc:"GitHub's organizations."`
	AllowAnyone  bool     `json:"allow_anyone,omitempty" doc:"Make accounts although anyone can have one there."`
	GroupsClaim  string   `json:"groups_claim,omitempty" maxLength:"254" doc:"The name, or the JSON pointer, of the claim with the user's groups."`
}

// DirectorySettings are for LDAP and Active Directory.
type DirectorySettings struct {
	BindDN            string `json:"bind_dn,omitempty" maxLength:"2000"`
	BaseDN            string `json:"base_dn,omitempty" maxLength:"2000"`
	OneLevel          bool   `json:"one_level,omitempty" doc:"Users are only the entries right under the base DN."`
	UserFilter        string `json:"user_filter,omitempty" maxLength:"2000" doc:"What a user's entry must match. With {username} in it, it alone finds the entry."`
	UsernameAttribute string `json:"username_attribute,omitempty" maxLength:"254"`
	GroupBaseDN       string `json:"group_base_dn,omitempty" maxLength:"2000"`
	GroupsOneLevel    bool   `json:"groups_one_level,omitempty" doc:"Groups are only the entries right under the group base DN."`
	GroupFilter       string `json:"group_filter,omitempty" maxLength:"2000" doc:"What a group's entry must match."`
	AllowMassRemoval  bool   `json:"allow_mass_removal,omitempty" doc:"Believe the directory when most users, or all their groups, are gone at once."`
}

// ProviderChange is all that can be changed of a provider.
type ProviderChange struct {
	ProviderSettings
	Secret string `json:"secret,omitempty" format:"password" doc:"The client secret, or the bind password. It must be given again with a new URL or CA."`
}

// NewProvider is a provider to add.
type NewProvider struct {
	Name string `json:"name" required:"true" maxLength:"64"`
	ProviderChange
}

// Provider is another place where users prove who they are.
type Provider struct {
	Name string `json:"name"`
	ProviderSettings
	HasSecret   bool      `json:"has_secret"`
	CallbackURL string    `json:"callback_url,omitempty" doc:"The redirect URI to register there."`
	CreatedAt   when.Time `json:"created_at"`
}

// Providers is all of them, in the order of their names.
type Providers struct {
	Providers []Provider `json:"providers"`
}

// ProviderTrial says whom to test with.
type ProviderTrial struct {
	User string `json:"user,omitempty" maxLength:"254" doc:"For a directory: a name to look up."`
}

// Step is one step of a test.
type Step struct {
	Name   string `json:"name"`
	OK     bool   `json:"ok"`
	Detail string `json:"detail"`
}

// Steps is the outcome of a test.
type Steps struct {
	OK    bool   `json:"ok"`
	Steps []Step `json:"steps"`
}

// Add notes a step that has failed if err is set, and reports whether the test goes on.
func (s *Steps) Add(name, detail string, err error) bool {
	if s.OK = err == nil; !s.OK {
		detail = err.Error()
	}
	s.Steps = append(s.Steps, Step{name, s.OK, detail})
	return s.OK
}

// NewIdentity is who a user is at a provider.
type NewIdentity struct {
	Provider string `db:"provider" json:"provider" required:"true" maxLength:"64"`
	Subject  string `db:"subject" json:"subject" required:"true" maxLength:"255" doc:"The provider's sub, or GitHub's numeric ID. To link a directory's entry, the name that it signs in with."`
}

// Identity is a link between a user and a provider.
type Identity struct {
	NewIdentity
	Label     string    `db:"label" json:"label" doc:"The name or address that the provider last gave."`
	CreatedAt when.Time `db:"created_at" json:"created_at"`
}

// Identities is all that a user has.
type Identities struct {
	Identities []Identity `json:"identities"`
}
