// Package grants decides who gets which tokens. The token endpoint, /auth and
// the sign-in pages all come here, so each rule holds for every way in.
package grants

import (
	"context"
	"log/slog"
	"slices"

	"github.com/keyturn/keyturn/internal/accounts"
	"github.com/keyturn/keyturn/internal/audit"
	"github.com/keyturn/keyturn/internal/clients"
	"github.com/keyturn/keyturn/internal/flows"
	"github.com/keyturn/keyturn/internal/refusal"
	"github.com/keyturn/keyturn/internal/throttle"
	"github.com/keyturn/keyturn/internal/tokens"
	"github.com/keyturn/keyturn/internal/when"
	"github.com/keyturn/keyturn/jwks"
	"github.com/keyturn/keyturn/sessions"
	"github.com/keyturn/keyturn/storage"
)

// Desk hands out tokens.
type Desk struct {
	DB        *storage.DB
	Log       *slog.Logger
	Audit     *audit.Log
	Accounts  *accounts.Directory
	Sessions  *sessions.Store
	Mint      *tokens.Mint
	Flows     *flows.Store
	Logins    *throttle.Logins
	Addresses *throttle.Addresses

	OpenRegistration bool
}

// Request is what every grant has in common. Its client is authenticated and may use the grant.
type Request struct {
	Client          *clients.Client
	Scope, Resource string
	// Holder is what the tokens are bound to, or nil.
	Holder *jwks.Confirmation
	// Lasting asks for a refresh token.
	Lasting           bool
	Device, UserAgent string
	Now               when.Time
}

// Service answers the client credentials grant. It makes no query.
func (d *Desk) Service(ctx context.Context, r Request) (*tokens.Response, error) {
	scope, err := r.Client.Scope(r.Scope)
	if err != nil {
		return nil, err
	}
	audience, err := d.Audience(r.Client, scope, r.Resource, false)
	if err != nil {
		return nil, err
	}
	if d.Log.Enabled(ctx, slog.LevelDebug) {
		d.Log.Debug("service token", "client_id", r.Client.ID, "address", audit.OriginOf(ctx).Address)
	}
	return d.Mint.Issue(ctx, tokens.Grant{Client: r.Client, Scope: scope, Audience: audience, Holder: r.Holder}, r.Now)
}

// Audience is the aud of a token with that scope, for a user or for the client itself (RFC 8707).
func (d *Desk) Audience(c *clients.Client, scope []string, resource string, forUser bool) (string, error) {
	refuse := func(why string) (string, error) { return "", refusal.New(refusal.Invalid, "invalid_target", "%s", why) }
	switch admin := slices.Contains(scope, accounts.AdminRole); {
	case admin && (resource == "" || resource == d.Mint.URL("/admin")):
		return d.Mint.URL("/admin"), nil
	case admin:
		return refuse("a token with the scope keyturn:admin is for the admin API alone")
	case resource != "" && (!slices.Contains(c.Audiences, resource) || resource == d.Mint.URL("/admin")):
		return refuse("the resource is not one of this client's audiences")
	case resource != "":
		return resource, nil
	case len(c.Audiences) > 0:
		return c.Audiences[0], nil
	case forUser && !c.FirstParty:
		return d.Mint.URL("/oauth/userinfo"), nil
	}
	return d.Mint.Issuer, nil
}

// Permits reports whether a user may grant scope.
func Permits(u *accounts.User, scope []string) error {
	if slices.Contains(scope, accounts.AdminRole) && !slices.Contains(u.Roles, accounts.AdminRole) {
		return refusal.New(refusal.Invalid, "invalid_scope", "the scope keyturn:admin needs a user with that role")
	}
	return nil
}

// binding is what a refresh token is tied to. A confidential client's is tied to its credentials already (RFC 9449, 5).
func (r Request) binding() string {
	switch {
	case r.Holder == nil || !r.Client.Public:
		return ""
	case r.Holder.KeyThumbprint != "":
		return "jkt:" + r.Holder.KeyThumbprint
	case r.Holder.CertificateThumbprint != "":
		return "x5t:" + r.Holder.CertificateThumbprint
	}
	return ""
}
