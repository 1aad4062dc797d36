package wire

import (
	"encoding/json"
	"net/http"

	"github.com/keyturn/keyturn/internal/base/when"
)

// The operations on clients.
var (
	ListClients = Op[ClientQuery, Clients]{ID: "listClients", Route: "GET /clients", Summary: "List clients"}
	AddClient   = Op[NewClient, SavedClient]{ID: "addClient", Route: "POST /clients", Summary: "Add a client", Status: http.StatusCreated,
		Example: `{"client_id": "billing", "scopes": ["read"], "audiences": ["https://api.example.org"]}`}
	ShowClient         = Op[None, Client]{ID: "showClient", Route: "GET /clients/:id", Summary: "Show a client"}
	SetClient          = Op[Partial[ClientPatch], SavedClient]{ID: "setClient", Route: "PATCH /clients/:id", Summary: "Change the settings that are named"}
	DeleteClient       = Op[None, None]{ID: "deleteClient", Route: "DELETE /clients/:id", Summary: "Delete a client"}
	RotateClientSecret = Op[NextSecret, SavedClient]{ID: "rotateClientSecret", Route: "POST /clients/:id/rotate-secret", Summary: "Give a client a new secret"}
)

// ClientSettings is what an operator may set of a client. The store keeps the JSON of each part in a column of its own.
type ClientSettings struct {
	ClientBasics
	ClientRules
}

// ClientBasics are the settings that every release knows. A new setting goes in ClientRules, since
// a node of the first release drops any other from this part when it changes the client.
type ClientBasics struct {
	Name                   string          `json:"name" maxLength:"254"`
	Public                 bool            `json:"public"`
	FirstParty             bool            `json:"first_party"`
	Grants                 []string        `json:"grants" enum:"client_credentials,password,refresh_token,authorization_code,device_code,token_exchange"`
	Scopes                 []string        `json:"scopes"`
	Audiences              []string        `json:"audiences"`
	RedirectURIs           []string        `json:"redirect_uris"`
	PostLogoutRedirectURIs []string        `json:"post_logout_redirect_uris"`
	Origins                []string        `json:"origins"`
	JWKS                   json.RawMessage `json:"jwks,omitempty" nullable:"true" doc:"Public keys for private_key_jwt."`
	// Where AccessTTL or an algorithm is zero, the server's default applies.
	AccessTTL            when.Duration `json:"access_ttl,omitempty" doc:"Such as 30s, 15m or 7d."`
	AccessTokenAlg       string        `json:"access_token_alg,omitempty" enum:"RS256,PS256,ES256,EdDSA"`
	IDTokenAlg           string        `json:"id_token_alg,omitempty" enum:"RS256,PS256,ES256,EdDSA"`
	AccessTokenTyp       string        `json:"access_token_typ" enum:"JWT,at+jwt"`
	RequirePKCE          bool          `json:"require_pkce"`
	RequireDPoP          bool          `json:"require_dpop"`
	Bind                 string        `json:"bind,omitempty" enum:",ip,country,certificate"`
	Consent              bool          `json:"consent"`
	BackchannelLogoutURI string        `json:"backchannel_logout_uri,omitempty"`
}

// ClientRules are the rest of a client's settings.
type ClientRules struct {
	Disabled     bool     `json:"disabled" doc:"It gets no tokens, and those that it has are void."`
	AllowGroups  []string `json:"allow_groups" doc:"If there are any, only members of one of them get its tokens."`
	Contact      string   `json:"contact,omitempty" maxLength:"254" doc:"Whom a user who is refused should ask."`
	IDClaims     []string `json:"id_claims" doc:"NAME=SOURCE, for the ID token and userinfo."`
	AccessClaims []string `json:"access_claims" doc:"NAME=SOURCE, for the access token."`
	JWKSURI      string   `json:"jwks_uri,omitempty" maxLength:"2000" doc:"Where its public keys are, in place of jwks."`
	RequirePAR   bool     `json:"require_par"`
	RequireMFA   bool     `json:"require_mfa" doc:"Its users must show a second factor, or a passkey."`
	Profile      string   `json:"profile,omitempty" enum:",fapi2"`
	Workloads    []string `json:"workloads" doc:"Each is a trust's name and CLAIM=VALUE conditions. A token of that trust that meets them stands for the client."`
	Serves       []string `json:"serves" key:"serves" doc:"The audiences whose tokens it may exchange."`

	RedirectPrefixes           []string      `json:"redirect_prefixes,omitempty" key:"redirect-prefix" doc:"Each ends in a slash. Sign-in may return to any address under it."`
	PostLogoutRedirectPrefixes []string      `json:"post_logout_redirect_prefixes,omitempty" key:"post-logout-redirect-prefix"`
	DefaultScopes              []string      `json:"default_scopes,omitempty" doc:"It gets these without asking, and its other scopes only by name."`
	DefaultAudiences           []string      `json:"default_audiences,omitempty" doc:"A token names all of these, unless a resource is asked for. [SCOPE] before one limits it to tokens with that scope."`
	RoleAudiences              bool          `json:"role_audiences,omitempty" doc:"Add to a token's default audiences each other client whose roles it carries."`
	OnlyRoles                  []string      `json:"only_roles,omitempty" doc:"If there are any, its tokens carry no other roles. CLIENT::* is all of a client's."`
	Roles                      []string      `json:"roles,omitempty" doc:"Those of its service tokens."`
	Subject                    string        `json:"subject,omitempty" doc:"A UUID to be the sub of its service tokens, in place of its ID."`
	SessionIdle                when.Duration `json:"session_idle,omitempty" doc:"Shortens the server's limit for its sessions, but for those with offline_access if it lists that scope."`
	SessionMax                 when.Duration `json:"session_max,omitempty" doc:"The same, counted from when the session began."`
}

// Client is an app or a service that may get tokens.
type Client struct {
	ID string `json:"client_id"`
	ClientSettings
	Guest          string    `json:"guest,omitempty" enum:"registration,document" doc:"How it identified itself, if no operator made it."`
	CreatedAt      when.Time `json:"created_at"`
	OldSecretUntil when.Time `json:"old_secret_until,omitzero" doc:"When the secret before the latest rotation stops working, or did."`
}

// ClientQuery asks for a page of the operator's clients, or of the guests.
type ClientQuery struct {
	Paging
	Guests bool `json:"guests" doc:"List the clients that came by themselves, and not the operator's."`
}

// Clients is a page of clients.
type Clients struct {
	Clients []Client `json:"clients"`
	More
}

// ChosenSecret is a secret that the operator has chosen for a client.
type ChosenSecret struct {
	Secret string `json:"client_secret,omitempty" key:"secret" format:"password" minLength:"16" doc:"Where one is needed and none is given, one is made and shown once."`
}

// NextSecret says how to replace a client's secret.
type NextSecret struct {
	ChosenSecret
	Overlap when.Duration `json:"overlap,omitempty" doc:"How long the old secret goes on working, such as 24h. With an overlap, no token is voided."`
}

// ClientChange is all that can be changed of a client.
type ClientChange struct {
	ClientSettings
	ChosenSecret
}

// ClientPatch is a change to a client that exists.
type ClientPatch struct {
	ClientChange
	AddScopes    []string `json:"add_scopes,omitempty"`
	RemoveScopes []string `json:"remove_scopes,omitempty"`
}

// NewClient is a client to add.
type NewClient struct {
	ID string `json:"client_id" required:"true" maxLength:"254"`
	ClientChange
}

// SavedClient is a client just after a change.
type SavedClient struct {
	Client
	Issuer string `json:"issuer" doc:"The URL to give to the app."`
	Secret string `json:"client_secret,omitempty" doc:"Only when it has just been made."`
}
