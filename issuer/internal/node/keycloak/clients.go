package keycloak

import (
	"cmp"
	"context"
	"encoding/json"
	"net/url"
	"slices"
	"strconv"
	"strings"

	"github.com/go-jose/go-jose/v4"
	"github.com/google/uuid"

	"github.com/keyturn/keyturn/internal/base/keyfile"
	"github.com/keyturn/keyturn/internal/base/refusal"
	"github.com/keyturn/keyturn/internal/wire"
	"github.com/keyturn/keyturn/issuer/internal/protocol/clients"
)

// app is a client on its way here.
type app struct {
	*migration
	from client
	wire.ClientChange
}

func (m *migration) writeClients(ctx context.Context) error {
	for _, c := range m.realm.Clients {
		old := m.node.Clients.Get(c.ClientID)
		switch {
		case m.isOwn(c.ClientID) || c.ClientID == "account" || c.ClientID == "account-console":
			m.note(leftBehind, "Keycloak's own clients", c.ClientID)
		case cmp.Or(c.Protocol, "openid-connect") != "openid-connect":
			m.note(leftBehind, "clients of the protocol "+strings.ToUpper(c.Protocol), c.ClientID)
		case old != nil && !old.IsSeed():
			(&app{migration: m, from: c}).read() // for its notes, which a run that was cut off has not shown
			m.Clients.There++
			m.note(check, "clients that are here already, and are left as they are", c.ClientID)
		default:
			if err := (&app{migration: m, from: c}).write(ctx, old != nil); err != nil {
				return err
			}
		}
	}
	return m.guardSeed(ctx)
}

// guardSeed sees to it that the client of every new store is no more of a way in than Keycloak's admin-cli was.
func (m *migration) guardSeed(ctx context.Context) error {
	seed, err := m.node.Clients.Stored(ctx, clients.DefaultID)
	if refusal.As(err) != nil || (err == nil && !seed.IsSeed()) {
		return nil //nolint:nilerr // a store without that client has nothing to guard
	} else if err != nil {
		return err
	}
	usual, unreported := client{ClientID: "admin-cli", PublicClient: true, DirectAccessGrantsEnabled: true}, *m
	cli := &app{migration: &unreported, from: usual}
	if at := slices.IndexFunc(m.realm.Clients, func(c client) bool { return c.ClientID == usual.ClientID }); at >= 0 {
		cli.from = m.realm.Clients[at]
	}
	unreported.report = report{} // admin-cli is not brought, so its notes are dropped
	if cli.read(); cli.Public && !cli.Disabled && !cli.RequireMFA && slices.Contains(cli.Grants, clients.Password) {
		m.note(check, "any user can log in with a password through the client app, as through admin-cli; if nothing needs that: keyturn clients set app --disabled")
		return nil
	}
	m.note(barred, "Keyturn's own client, since the realm let no client take a password from everyone", seed.ID)
	_, err = m.node.Clients.Update(ctx, seed.ID, func(s *wire.ClientSettings) error {
		s.Disabled = true
		return nil
	}, "")
	return err
}

func (a *app) noteIf(applies bool, kind, text string) {
	a.migration.noteIf(applies, kind, text, a.from.ClientID)
}

func (a *app) bar(applies bool, why string) {
	a.Disabled = a.Disabled || applies
	a.noteIf(applies, barred, "clients, since "+why)
}

func (a *app) read() {
	c, attribute := a.from, a.from.Attributes
	a.Name, a.Public, a.Consent, a.Disabled = refusal.Clip(c.Name, refusal.MaxName), c.PublicClient && !c.BearerOnly, c.ConsentRequired, !unlessFalse(c.Enabled)
	a.RequirePKCE, a.RequirePAR = attribute.get("pkce.code.challenge.method") != "", attribute.is("require.pushed.authorization.requests")
	a.RequireDPoP, a.BackchannelLogoutURI = attribute.is("dpop.bound.access.tokens"), a.absolute(attribute.get("backchannel.logout.url"))
	if attribute.is("tls.client.certificate.bound.access.tokens") {
		a.Bind = "certificate"
	}
	if attribute.is("access.token.header.type.rfc9068") {
		a.AccessTokenTyp = "at+jwt"
	}
	a.readRedirects()
	a.readGrants()
	a.readCredentials()
	a.readLifetimes()
	a.readScopes()
	a.readTheRest()
}

func (a *app) write(ctx context.Context, replacesSeed bool) error {
	if a.read(); replacesSeed {
		if err := a.node.Clients.Delete(ctx, a.from.ClientID); err != nil {
			return err
		}
	}
	saved, err := a.node.Clients.Adopt(ctx, a.from.ClientID, a.ClientSettings, a.Secret)
	if refusal.As(err) != nil { // it refuses before it writes
		a.noteIf(true, failed, "clients: "+err.Error())
		return nil //nolint:nilerr // the report has it
	}
	a.noteIf(saved.Secret != "", check, "clients whose secret is not in the export; give them one with: keyturn clients rotate-secret")
	a.Clients.Brought++
	return err
}

func (a *app) absolute(uri string) string {
	if strings.HasPrefix(uri, "/") {
		return strings.TrimSuffix(a.from.RootURL, "/") + uri
	}
	return uri
}

// sort splits Keycloak's patterns into exact URIs and prefixes.
func (a *app) sort(patterns []string) (exact, prefixes []string) {
	for _, pattern := range patterns {
		uri := a.absolute(pattern)
		switch prefix := strings.TrimSuffix(uri, "*"); {
		case uri == "":
		case clients.CheckRedirect(uri) == nil:
			exact = append(exact, uri)
		case prefix != uri && clients.CheckPrefix(prefix) == nil:
			prefixes = append(prefixes, prefix)
			a.note(check, "redirect URIs that work as prefixes, and are worth tightening", a.from.ClientID+": "+uri)
		default:
			a.note(leftBehind, "redirect URIs that are relative, or have a * other than after a host and a last slash", a.from.ClientID+": "+pattern)
		}
	}
	return exact, prefixes
}

func (a *app) readRedirects() {
	c := a.from
	a.RedirectURIs, a.RedirectPrefixes = a.sort(c.RedirectURIs)
	var afterLogout []string
	for pattern := range strings.SplitSeq(cmp.Or(c.Attributes.get("post.logout.redirect.uris"), "+"), "##") {
		if pattern == "+" {
			afterLogout = append(afterLogout, c.RedirectURIs...)
		} else if pattern != "-" {
			afterLogout = append(afterLogout, pattern)
		}
	}
	a.PostLogoutRedirectURIs, a.PostLogoutRedirectPrefixes = a.sort(afterLogout)
	for _, origin := range c.WebOrigins {
		if origin == "+" || origin == "*" {
			for _, uri := range slices.Concat(a.RedirectURIs, a.RedirectPrefixes) {
				if u, _ := url.Parse(uri); strings.HasPrefix(u.Scheme, "http") { // checked by sort
					a.Origins = append(a.Origins, u.Scheme+"://"+u.Host)
				}
			}
		}
		if tidy, err := clients.Origin(origin); err == nil {
			a.Origins = append(a.Origins, tidy)
		} else if origin != "+" && origin != "" {
			a.note(leftBehind, "web origins that are no origins; for *, those of the redirect URIs are taken", c.ClientID+": "+origin)
		}
	}
	slices.Sort(a.Origins)
	a.Origins = slices.Compact(a.Origins)
}

func (a *app) readGrants() {
	c := a.from
	a.Grants = []string{}
	grant := func(enabled bool, grant, flow string) {
		if !enabled || c.BearerOnly {
			return
		}
		v := a.judge(flow)
		a.Grants, a.RequireMFA = append(a.Grants, grant), a.RequireMFA || v.needsTwo
		a.bar(v.lacks() != "", "their flow "+v.lacks())
	}
	browser := cmp.Or(c.AuthenticationFlowBindingOverrides.get("browser"), a.realm.BrowserFlow)
	canReturn := len(a.RedirectURIs)+len(a.RedirectPrefixes) > 0
	grant(unlessFalse(c.StandardFlowEnabled) && canReturn, clients.AuthorizationCode, browser)
	grant(c.Attributes.is("oauth2.device.authorization.grant.enabled"), clients.DeviceCode, browser)
	grant(c.DirectAccessGrantsEnabled && !c.ConsentRequired, clients.Password, cmp.Or(c.AuthenticationFlowBindingOverrides.get("direct_grant"), a.realm.DirectGrantFlow))
	if len(a.Grants) > 0 && c.Attributes.get("use.refresh.tokens") != "false" {
		a.Grants = append(a.Grants, clients.RefreshToken)
	}
	a.noteIf(unlessFalse(c.StandardFlowEnabled) && !canReturn && len(c.RedirectURIs) > 0 && !c.BearerOnly, barred,
		"signing in to clients that have no redirect URI left; add one, and the grant authorization_code")
	a.noteIf(a.Public && !a.RequirePKCE && slices.Contains(a.Grants, clients.AuthorizationCode), check, "public clients that did not have to use PKCE, and must here")
	service, hasAccount := a.services[c.ClientID]
	if !c.ServiceAccountsEnabled || a.Public || c.BearerOnly || (hasAccount && !service.Enabled) {
		return
	}
	if !hasAccount { // Keycloak would make one
		service.RealmRoles = []string{a.realm.DefaultRole.Name}
	}
	a.Grants, a.Roles = append(a.Grants, clients.ClientCredentials), a.rolesOf(service.holder)
	for _, path := range service.Groups {
		a.Roles = append(a.Roles, a.groups[groupName(path)]...)
	}
	if id, err := uuid.Parse(service.ID); err == nil {
		a.Subject = id.String()
	}
	a.noteIf(len(service.Groups)+len(service.Attributes) > 0, leftBehind, "groups and attributes of service accounts; they keep their groups' roles")
}

func (a *app) readCredentials() {
	attribute := a.from.Attributes
	switch kind := cmp.Or(a.from.ClientAuthenticatorType, "client-secret"); {
	case a.Public:
	case kind == "client-secret":
		if !strings.HasPrefix(a.from.Secret, "${") { // which names one in a vault
			a.Secret = a.from.Secret
		}
		a.noteIf(a.Secret != "" && len(a.Secret) < 16, check, "clients whose secrets are short, and worth replacing")
	case kind == "client-jwt" && attribute.is("use.jwks.url"):
		a.JWKSURI = a.absolute(attribute.get("jwks.url"))
	case kind == "client-jwt" && attribute.is("use.jwks.string"):
		a.JWKS = json.RawMessage(attribute.get("jwks.string"))
	case kind == "client-jwt":
		keys, err := keyfile.Parse(cmp.Or(attribute.get("jwt.credential.certificate"), attribute.get("jwt.credential.public.key")), "", "")
		if a.bar(err != nil, "their public key cannot be read"); err == nil {
			a.JWKS, _ = json.Marshal(jose.JSONWebKeySet{Keys: []jose.JSONWebKey{{Key: keys[0].Public}}}) // keyfile has checked it
		}
	default:
		a.bar(true, "they authenticate by "+kind)
	}
}

func (a *app) readLifetimes() {
	own := func(name string) int64 {
		n, _ := strconv.ParseInt(a.from.Attributes.get(name), 10, 64)
		return max(n, 0)
	}
	least := func(a, b int64) int64 { return min(cmp.Or(a, b), cmp.Or(b, a)) }
	r := &a.realm
	a.AccessTTL = seconds(cmp.Or(own("access.token.lifespan"), r.AccessTokenLifespan))
	if slices.Contains(a.Grants, clients.RefreshToken) {
		a.SessionIdle = seconds(least(cmp.Or(own("client.session.idle.timeout"), r.ClientSessionIdleTimeout), r.SSOSessionIdleTimeout))
		a.SessionMax = seconds(least(cmp.Or(own("client.session.max.lifespan"), r.ClientSessionMaxLifespan), r.SSOSessionMaxLifespan))
	}
	rings := a.node.Clients.Algorithms()
	algorithm := func(name, usual string) string {
		alg := cmp.Or(a.from.Attributes.get(name), r.DefaultSignatureAlgorithm, "RS256")
		if a.noteIf(!slices.Contains(rings, alg), check, "clients whose tokens were signed with "+alg+", for which there is no ring"); alg == usual || !slices.Contains(rings, alg) {
			return ""
		}
		return alg
	}
	a.AccessTokenAlg, a.IDTokenAlg = algorithm("access.token.signed.response.alg", rings[0]), algorithm("id.token.signed.response.alg", "RS256")
}

// readTheRest deals with what Keyturn does not have.
func (a *app) readTheRest() {
	c, has := a.from, func(name string) bool { return a.from.Attributes.get(name) != "" }
	a.bar(!unlessFalse(a.realm.Enabled), "the realm is disabled")
	for _, policy := range a.realm.ClientPolicies.Policies {
		a.bar(policy.Enabled, "the client policy "+policy.Name+" may hold for them")
	}
	a.bar(has("id.token.encrypted.response.alg") || has("user.info.encrypted.response.alg") || has("authorization.encrypted.response.alg"), "their answers were encrypted")
	a.bar(has("request.object.required") && c.Attributes.get("request.object.required") != "not required", "they had to sign their requests")
	a.bar(has("minimum.acr.value") || has("default.acr.values"), "they asked for a level of authentication")
	a.noteIf(c.Attributes.is("client.use.lightweight.access.token.enabled"), check, "clients whose access tokens were lightweight, and have all their claims here")
	a.noteIf(c.ImplicitFlowEnabled, leftBehind, "the implicit flow, of these clients")
	a.noteIf(c.AuthorizationServicesEnabled, leftBehind, "authorization services, of these clients")
	a.noteIf(c.FrontchannelLogout && has("frontchannel.logout.url"), leftBehind, "front-channel logout, of these clients")
	a.noteIf(c.Attributes.is("oidc.ciba.grant.enabled"), leftBehind, "CIBA, of these clients")
	a.noteIf(c.Attributes.is("standard.token.exchange.enabled"), leftBehind, "token exchange; set it up anew for these clients")
	a.noteIf(has("user.info.response.signature.alg") && c.Attributes.get("user.info.response.signature.alg") != "unsigned", leftBehind, "signed userinfo, of these clients")
	a.migration.noteIf(has("login_theme"), leftBehind, "themes", c.Attributes.get("login_theme"))
}
