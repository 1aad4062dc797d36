package main

import (
	"encoding/json"
	"time"

	"github.com/keyturn/keyturn/internal/base/when"
	"github.com/keyturn/keyturn/internal/wire"
)

// providerFlags are like clientFlags.
type providerFlags struct {
	Type       *string        `placeholder:"TYPE" help:"One of oidc, google, entra, github and ldap." json:"type,omitzero"`
	URL        *string        `placeholder:"URL" help:"Its issuer, or ldaps://HOST. Google and GitHub need none." json:"url,omitzero"`
	CAFile     *string        `name:"ca-file" placeholder:"FILE" help:"The authority of its TLS certificate, if that is a private one." json:"-"`
	Label      *string        `placeholder:"TEXT" help:"What the pages call it." json:"label,omitzero"`
	SessionMax *time.Duration `placeholder:"DURATION" help:"How long a session that came through it lasts; 0s is the server's." json:"-"`
	Disabled   *bool          `negatable:"" help:"Let nobody in through it, and suspend the sessions that came that way." json:"disabled,omitzero"`

	ClientID    *string  `placeholder:"ID" help:"The client ID that it has given Keyturn." json:"client_id,omitzero"`
	Scope       []string `sep:"none" help:"A scope to ask for, beside the usual ones. Repeats." json:"scopes,omitzero"`
	CreateUsers *bool    `negatable:"" help:"Make an account for someone who signs in and has none." json:"create_users,omitzero"`
	AllowDomain []string `placeholder:"DOMAIN" help:"Only accounts with a verified address there; at Google, those that it manages. Repeats." json:"allow_domains,omitzero"`
	AllowTenant []string `placeholder:"ID" help:"Only accounts of this tenant of Entra. Repeats." json:"allow_tenants,omitzero"`
	AllowOrg    []string `placeholder:"ORG" help:"Only members of this organization on GitHub, whose teams become groups. Repeats." json:"allow_orgs,omitzero"`
	AllowAnyone *bool    `negatable:"" help:"Make accounts although anyone can have one there." json:"allow_anyone,omitzero"`
	GroupsClaim *string  `placeholder:"NAME" help:"The claim with a user's groups, by name or JSON pointer." json:"groups_claim,omitzero"`

	BindDN            *string `name:"bind-dn" placeholder:"DN" help:"The directory's service account, which needs only to read." json:"bind_dn,omitzero"`
	BaseDN            *string `name:"base-dn" placeholder:"DN" help:"Where its users are." json:"base_dn,omitzero"`
	OneLevel          *bool   `negatable:"" help:"Its users are only the entries right under the base DN." json:"one_level,omitzero"`
	UserFilter        *string `placeholder:"FILTER" help:"What a user's entry must match. With {username} in it, it alone finds the entry." json:"user_filter,omitzero"`
	UsernameAttribute *string `placeholder:"NAME" help:"In place of uid, or of sAMAccountName in Active Directory." json:"username_attribute,omitzero"`
	GroupBaseDN       *string `name:"group-base-dn" placeholder:"DN" help:"Where its groups are, if not anywhere in the users' domain." json:"group_base_dn,omitzero"`
	GroupsOneLevel    *bool   `negatable:"" help:"Its groups are only the entries right under the group base DN." json:"groups_one_level,omitzero"`
	GroupFilter       *string `placeholder:"FILTER" help:"What a group's entry must match." json:"group_filter,omitzero"`
	AllowMassRemoval  *bool   `negatable:"" help:"Believe it when most users, or all their groups, are gone at once." json:"allow_mass_removal,omitzero"`

	SecretStdin bool `help:"Read the client secret, or the service account's password, from stdin." json:"-"`
}

func (f providerFlags) change() (change wire.Partial[wire.ProviderChange], err error) {
	body := struct {
		providerFlags
		CA         *string        `json:"ca,omitzero"`
		SessionMax *when.Duration `json:"session_max,omitzero"`
		Secret     string         `json:"secret,omitzero"`
	}{providerFlags: f, SessionMax: (*when.Duration)(f.SessionMax)}
	if body.CA, err = readCA(f.CAFile); err == nil && f.SecretStdin {
		body.Secret, err = readSecret("Secret")
	}
	if err == nil {
		change.RawMessage, err = json.Marshal(body) //nolint:gosec // the request that sets the secret
	}
	return change, err
}
