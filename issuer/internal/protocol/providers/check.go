package providers

import (
	"cmp"
	"net/url"
	"reflect"
	"regexp"
	"slices"
	"strings"
	"time"

	"github.com/google/uuid"

	"github.com/keyturn/keyturn/internal/base/fetch"
	"github.com/keyturn/keyturn/internal/base/keyfile"
	"github.com/keyturn/keyturn/internal/base/refusal"
	"github.com/keyturn/keyturn/internal/people/directory"
	"github.com/keyturn/keyturn/internal/wire"
)

var (
	usualURL     = map[string]string{google: "https://accounts.google.com", github: "https://github.com"}
	providerName = regexp.MustCompile(`^\w[\w.-]{0,63}$`)
	// sharedTenant matches the URLs of Entra that are not one company's. The ID is that of all personal accounts.
	sharedTenant = regexp.MustCompile(`(?i)/(common|organizations|consumers|9188040d-6c67-4c5b-b112-36a304b66dad)(/|$)`)
	// presets are the hosts that have a type of their own, whose rules the type oidc would go around.
	presets = map[string]string{"accounts.google.com": google, "login.microsoftonline.com": entra, "github.com": github}
	// openHosts are some more where anyone can have an account.
	openHosts = []string{"gitlab.com", "codeberg.org", "appleid.apple.com", "slack.com", "www.linkedin.com", "login.salesforce.com", "huggingface.co"}
)

func checkName(name string) error {
	if !providerName.MatchString(name) {
		return refusal.Invalidf("a provider's name has up to 64 letters, digits and . _ -")
	}
	if slices.Contains([]string{"factor", "password", "enrol", "continue"}, name) {
		return refusal.Invalidf("/signin/%s is one of the issuer's own pages; choose another name", name)
	}
	return nil
}

// check tidies the settings and refuses those that cannot work.
func (p *Provider) check() (err error) {
	p.URL = cmp.Or(p.URL, usualURL[p.Type])
	for name, text := range map[string]string{"URL": p.URL, "client ID": p.ClientID, "groups claim": p.GroupsClaim, "bind DN": p.BindDN, "base DN": p.BaseDN,
		"user filter": p.UserFilter, "group base DN": p.GroupBaseDN, "group filter": p.GroupFilter, "label": p.Label} {
		err = cmp.Or(err, refusal.CheckText("the "+name, text, 2000))
	}
	err = cmp.Or(err, refusal.CheckText("the username attribute", p.UsernameAttribute, refusal.MaxName))
	if p.CA != "" && err == nil {
		p.CA, err = keyfile.Certificates([]byte(p.CA))
	}
	for _, list := range []*[]string{&p.Scopes, &p.AllowDomains, &p.AllowTenants, &p.AllowOrgs} {
		joined := strings.Join(*list, " ")
		if err = cmp.Or(err, refusal.CheckText("a list", joined, 8000)); list != &p.Scopes {
			joined = strings.ToLower(joined)
		}
		*list = append([]string(nil), strings.Fields(joined)...)
	}
	switch {
	case err != nil:
		return err
	case !slices.Contains([]string{oidc, google, entra, github, ldap}, p.Type):
		return refusal.Invalidf("the type must be oidc, google, entra, github or ldap")
	case p.SessionMax != 0 && time.Duration(p.SessionMax) < time.Second:
		return refusal.Invalidf("the session's limit must be 1s or more, or 0s for the server's")
	case p.IsDirectory():
		return p.checkDirectory()
	}
	return p.checkUpstream()
}

func (p *Provider) checkDirectory() error {
	p.CreateUsers = false // it always does
	switch err := (directory.Server{DirectorySettings: p.DirectorySettings, URL: p.URL}).Check(); {
	case err != nil:
		return refusal.Invalidf("%v", err)
	case !reflect.ValueOf(p.UpstreamSettings).IsZero():
		return refusal.Invalidf("a directory has no client ID, scopes, groups claim or --allow rules").WithHint("say who may sign in with --user-filter")
	case (p.BindDN != "") != p.HasSecret:
		return refusal.Invalidf("a bind DN and its password go together").WithHint("give --bind-dn and --secret-stdin")
	}
	return nil
}

func (p *Provider) checkUpstream() error {
	u, _ := url.Parse(p.URL)
	switch {
	case p.Type == entra && p.URL == "":
		return refusal.Invalidf("Entra needs its URL").WithHint("add --url https://login.microsoftonline.com/TENANT_ID/v2.0")
	case !fetch.IsSecure(p.URL) || strings.ContainsAny(p.URL, "?#"):
		return refusal.Invalidf("the URL must be the provider's issuer: https, or http on loopback, with no user name or query")
	case strings.Contains(p.URL, "/.well-known/"):
		return refusal.Invalidf("the URL must be the provider's issuer, without /.well-known/ and what follows")
	case strings.TrimSuffix(p.URL, "/") == p.store.URL(""):
		return refusal.Invalidf("the URL is this issuer's own")
	case cmp.Or(presets[strings.ToLower(u.Hostname())], p.Type) != p.Type:
		return refusal.Invalidf("this URL needs --type %s", presets[strings.ToLower(u.Hostname())])
	case p.ClientID == "" || (!p.HasSecret && p.Type != oidc):
		return refusal.Invalidf("the provider needs the client ID and the secret that it has given Keyturn").WithHint("add --client-id and --secret-stdin")
	case p.DirectorySettings != (wire.DirectorySettings{}):
		return refusal.Invalidf("DNs and filters are for the type ldap")
	}
	return p.checkAllowed(u)
}

// checkAllowed checks the settings that say who may come in.
func (p *Provider) checkAllowed(u *url.URL) error {
	open := p.Type == google || p.Type == github || (p.Type == entra && sharedTenant.MatchString(u.Path)) || slices.Contains(openHosts, strings.ToLower(u.Hostname()))
	limited := len(p.AllowDomains)+len(p.AllowTenants)+len(p.AllowOrgs) > 0
	switch {
	case len(p.AllowTenants) > 0 && (p.Type != entra || slices.ContainsFunc(p.AllowTenants, func(id string) bool { return len(id) != 36 || uuid.Validate(id) != nil })):
		return refusal.Invalidf("--allow-tenant is for the type entra, and takes a tenant's ID")
	case len(p.AllowOrgs) > 0 && p.Type != github:
		return refusal.Invalidf("--allow-org is for the type github")
	case slices.ContainsFunc(p.AllowDomains, func(domain string) bool { return strings.ContainsAny(domain, "@*/,") }):
		return refusal.Invalidf("--allow-domain takes a whole domain, such as example.org")
	case p.AllowAnyone && limited:
		return refusal.Invalidf("--allow-anyone goes with no other --allow rule")
	case open && p.CreateUsers && !limited && !p.AllowAnyone:
		return refusal.Invalidf("anyone can have an account there, so --create-users needs to know whose to make").
			WithHint("add --allow-domain, --allow-tenant or --allow-org, or --allow-anyone")
	case p.GroupsClaim != "" && (p.Type == github || p.Type == google):
		return refusal.Invalidf("this type has no groups claim; GitHub's groups are the teams of each --allow-org")
	case p.GroupsClaim != "" && open && !limited:
		return refusal.Invalidf("anyone can have an account and groups there, so --groups-claim needs --allow-tenant or --allow-domain")
	}
	return nil
}
