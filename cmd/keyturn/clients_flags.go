package main

import (
	"encoding/json"
	"strings"
	"time"

	"github.com/keyturn/keyturn/internal/base/when"
	"github.com/keyturn/keyturn/internal/wire"
)

type secretFlag struct {
	SecretStdin bool   `help:"Read the secret, of 16 characters or more, from stdin." json:"-"`
	Secret      string `kong:"-" json:"client_secret,omitempty"`
}

func (f *secretFlag) read() (err error) {
	if f.SecretStdin {
		f.Secret, err = readSecret("Secret")
	}
	return err
}

// clientFlags have the JSON names of the settings that they set. A flag that was not given is left out of the JSON.
type clientFlags struct {
	Name                     *string        `placeholder:"TEXT" help:"What the consent page calls the client." json:"name,omitzero"`
	Grant                    []string       `help:"One of client_credentials, password, refresh_token, authorization_code, device_code and token_exchange. Repeats." json:"grants,omitzero"`
	Scope                    []string       `sep:"none" help:"A scope that it may ask for. Repeats." json:"scopes,omitzero"`
	Audience                 []string       `sep:"none" help:"An audience that it may ask for; the first is the default. Repeats." json:"audiences,omitzero"`
	RedirectURI              []string       `sep:"none" placeholder:"URI" help:"Where sign-in may return to. Repeats." json:"redirect_uris,omitzero"`
	PostLogoutRedirectURI    []string       `sep:"none" placeholder:"URI" help:"Where logout may return to. Repeats." json:"post_logout_redirect_uris,omitzero"`
	RedirectPrefix           []string       `sep:"none" placeholder:"URL/" help:"Sign-in may return to any address under it. An exact --redirect-uri is safer. Repeats." json:"redirect_prefixes,omitzero"`
	PostLogoutRedirectPrefix []string       `sep:"none" placeholder:"URL/" help:"The same for logout. Repeats." json:"post_logout_redirect_prefixes,omitzero"`
	DefaultScope             []string       `sep:"none" placeholder:"SCOPE" help:"One of its scopes that it gets without asking. It then gets the others only by name. Repeats." json:"default_scopes,omitzero"`
	DefaultAudience          []string       `sep:"none" placeholder:"AUDIENCE" help:"One of several that a token names unless a resource is asked for; with '[SCOPE] ' before it, only a token with that scope. Repeats." json:"default_audiences,omitzero"`
	RoleAudiences            *bool          `negatable:"" help:"Add to a token's default audiences each other client whose roles it carries." json:"role_audiences,omitzero"`
	OnlyRole                 []string       `placeholder:"ROLE" help:"Its tokens carry no roles but these. CLIENT::* is all of a client's. Repeats." json:"only_roles,omitzero"`
	Role                     []string       `help:"A role for its service tokens. Repeats." json:"roles,omitzero"`
	Subject                  *string        `placeholder:"UUID" help:"The sub of its service tokens, in place of its ID." json:"subject,omitzero"`
	SessionIdle              *time.Duration `placeholder:"DURATION" help:"Its sessions end after this long without a refresh, if that is less than the server's; 0s is the server's." json:"-"`
	SessionMax               *time.Duration `placeholder:"DURATION" help:"Its sessions end this long after they began, likewise." json:"-"`
	Origin                   []string       `help:"An origin whose pages may call the issuer. Repeats." json:"origins,omitzero"`
	Public                   *bool          `negatable:"" help:"It runs on users' devices, and has no secret." json:"public,omitzero"`
	FirstParty               *bool          `negatable:"" help:"It is your own app, and may use /auth." json:"first_party,omitzero"`
	JWKSFile                 *string        `name:"jwks-file" placeholder:"FILE" help:"Its public keys, for private_key_jwt." json:"-"`
	JWKSURI                  *string        `name:"jwks-uri" placeholder:"URL" help:"Where it serves its public keys, in place of --jwks-file." json:"jwks_uri,omitzero"`
	Workload                 []string       `sep:"none" placeholder:"RULE" help:"A platform's tokens that stand for it, in place of a secret: 'TRUST sub=VALUE'. Repeats." json:"workloads,omitzero"`
	Serves                   []string       `sep:"none" placeholder:"AUDIENCE" help:"An audience whose tokens it may exchange, with the grant token_exchange. Repeats." json:"serves,omitzero"`
	AllowGroup               []string       `placeholder:"GROUP" help:"Only members of one of these groups get its tokens. Repeats." json:"allow_groups,omitzero"`
	RequireMFA               *bool          `name:"require-mfa" negatable:"" help:"Its users must show a second factor, or a passkey." json:"require_mfa,omitzero"`
	Contact                  *string        `placeholder:"TEXT" help:"Whom a user who is refused should ask." json:"contact,omitzero"`
	IDClaim                  []string       `sep:"none" placeholder:"NAME=SOURCE" help:"A claim to add to its ID tokens and userinfo. Repeats." json:"id_claims,omitzero"`
	AccessClaim              []string       `sep:"none" placeholder:"NAME=SOURCE" help:"A claim to add to its access tokens. Repeats." json:"access_claims,omitzero"`
	Disabled                 *bool          `negatable:"" help:"Give it no tokens, and void those that it has." json:"disabled,omitzero"`
	AccessTTL                *time.Duration `placeholder:"DURATION" help:"Life of its access and ID tokens; 0s is the server's." json:"-"`
	AccessTokenAlg           *string        `placeholder:"ALG" help:"The ring that signs its access tokens." json:"access_token_alg,omitzero"`
	IDTokenAlg               *string        `placeholder:"ALG" help:"The ring that signs its ID tokens." json:"id_token_alg,omitzero"`
	AccessTokenTyp           *string        `placeholder:"TYP" help:"Either JWT or at+jwt." json:"access_token_typ,omitzero"`
	RequirePKCE              *bool          `negatable:"" help:"Demand PKCE although it has a secret." json:"require_pkce,omitzero"`
	RequirePAR               *bool          `name:"require-par" negatable:"" help:"Demand that it pushes its authorization requests." json:"require_par,omitzero"`
	Profile                  *string        `placeholder:"NAME" help:"With fapi2, hold it to the FAPI 2.0 Security Profile." json:"profile,omitzero"`
	RequireDPoP              *bool          `name:"require-dpop" negatable:"" help:"Give it only DPoP-bound tokens." json:"require_dpop,omitzero"`
	Bind                     *string        `placeholder:"WHAT" help:"Bind its tokens to the caller's ip, country or certificate." json:"bind,omitzero"`
	Consent                  *bool          `negatable:"" help:"Ask each user before it gets their tokens." json:"consent,omitzero"`
	BackchannelLogoutURI     *string        `placeholder:"URI" help:"Where it is told that a session has ended." json:"backchannel_logout_uri,omitzero"`
	secretFlag
}

// warnOfCommas only warns, since a scope or a URI may really hold a comma.
func warnOfCommas(flag string, values []string) {
	for _, value := range values {
		if strings.Contains(value, ",") {
			warn("a comma does not separate in %s, so %.100q is one value; for several, repeat the flag", flag, value)
		}
	}
}

// scopeEditFlags are for a client that exists.
type scopeEditFlags struct {
	AddScope    []string `sep:"none" placeholder:"SCOPE" help:"A scope to add to the others. Repeats." json:"add_scopes,omitzero"`
	RemoveScope []string `sep:"none" placeholder:"SCOPE" help:"A scope to take away. Repeats." json:"remove_scopes,omitzero"`
}

func (f clientFlags) change(edit scopeEditFlags) (change wire.Partial[wire.ClientPatch], err error) {
	warnOfCommas("--scope", f.Scope)
	warnOfCommas("--add-scope", edit.AddScope)
	warnOfCommas("--remove-scope", edit.RemoveScope)
	warnOfCommas("--audience", f.Audience)
	warnOfCommas("--serves", f.Serves)
	warnOfCommas("--redirect-uri", f.RedirectURI)
	warnOfCommas("--post-logout-redirect-uri", f.PostLogoutRedirectURI)
	if err := f.read(); err != nil {
		return change, err
	}
	body := struct {
		clientFlags
		scopeEditFlags
		TTL  *when.Duration  `json:"access_ttl,omitzero"`
		Idle *when.Duration  `json:"session_idle,omitzero"`
		Max  *when.Duration  `json:"session_max,omitzero"`
		JWKS json.RawMessage `json:"jwks,omitzero"`
	}{clientFlags: f, scopeEditFlags: edit, TTL: (*when.Duration)(f.AccessTTL), Idle: (*when.Duration)(f.SessionIdle), Max: (*when.Duration)(f.SessionMax)}
	if body.JWKS, err = readJWKS(f.JWKSFile); err != nil {
		return change, err
	}
	change.RawMessage, err = json.Marshal(body)
	return change, err
}
