package clients

import (
	"cmp"
	"context"
	"encoding/json"
	"net/url"
	"slices"
	"strings"
	"time"

	"github.com/google/uuid"

	"github.com/keyturn/keyturn/internal/base/refusal"
	"github.com/keyturn/keyturn/internal/base/when"
	"github.com/keyturn/keyturn/internal/people/accounts"
	"github.com/keyturn/keyturn/internal/people/groups"
	"github.com/keyturn/keyturn/internal/wire"
	"github.com/keyturn/keyturn/issuer/internal/protocol/mappings"
	"github.com/keyturn/keyturn/keyring"
	"github.com/keyturn/keyturn/storage"
)

var grants = []string{ClientCredentials, Password, RefreshToken, AuthorizationCode, DeviceCode, TokenExchange}

func checkID(id string) error {
	if err := refusal.CheckText("the client ID", id, refusal.MaxName); err != nil {
		return err
	}
	if id == "" || id != strings.TrimSpace(id) {
		return refusal.Invalidf("the client ID is empty, or has a space at one end")
	}
	return nil
}

// checkUUID keeps a client's ID or subject that looks like a user's ID from ever being taken for one.
func checkUUID(ctx context.Context, tx *storage.Tx, c *Client, oldSubject string) error {
	var ids []string
	if id, err := uuid.Parse(c.ID); err == nil && slices.Contains(c.Grants, ClientCredentials) && c.Subject == "" {
		return refusal.Invalidf("a client with the grant client_credentials may not have a UUID as its ID, since the sub claim could be taken for a user's").
			WithHint("give it another ID, or only the grants of an app")
	} else if err == nil {
		ids = append(ids, id.String())
	}
	if c.Subject != "" && c.Subject != oldSubject {
		if id, err := uuid.Parse(c.Subject); err != nil || id.String() != c.Subject {
			return refusal.Invalidf("the subject must be a UUID in lower case")
		}
		if others, err := load(ctx, tx, ownClients+` AND rules LIKE $1`, `%"subject":"`+c.Subject+`"%`); err != nil || len(others) > 0 {
			return cmp.Or[error](err, refusal.New(refusal.Conflict, "name_taken", "another client has this subject"))
		}
		ids = append(ids, c.Subject)
	}
	for _, id := range ids {
		if others, err := load(ctx, tx, ownClients+` AND id <> $1 AND (id = $2 OR rules LIKE $3)`, c.ID, id, `%"subject":"`+id+`"%`); err != nil || len(others) > 0 {
			return cmp.Or[error](err, refusal.New(refusal.Conflict, "name_taken", "another client has this ID or subject"))
		}
		if taken, err := accounts.Exists(ctx, tx, id); err != nil || taken {
			return cmp.Or[error](err, refusal.New(refusal.Conflict, "name_taken", "a user has this ID"))
		}
	}
	return nil
}

// checkGroups refuses a group that does not exist, unless the client had it before. A deleted
// group stays in the list and admits nobody, since an empty list would admit everyone.
func (r *Registry) checkGroups(ctx context.Context, s *wire.ClientSettings, had []string) (err error) {
	if s.AllowGroups, err = groups.CheckNames(s.AllowGroups); err != nil || len(s.AllowGroups) == 0 {
		return err
	}
	view, err := r.Groups.Current(ctx)
	for _, name := range s.AllowGroups {
		if err == nil && !slices.Contains(had, name) {
			_, err = view.Need(name)
		}
	}
	return err
}

// FillDefaults fills in what a new client most likely needs.
func FillDefaults(s *wire.ClientSettings) {
	if s.Grants == nil {
		switch {
		case len(s.RedirectURIs)+len(s.RedirectPrefixes) > 0:
			s.Grants = []string{AuthorizationCode, RefreshToken}
		case s.Public || s.FirstParty:
			s.Grants = []string{RefreshToken}
		default:
			s.Grants = []string{ClientCredentials}
		}
	}
	if s.Scopes == nil && (s.FirstParty || lacksAny([]string{ClientCredentials, TokenExchange}, s.Grants)) {
		s.Scopes = []string{"openid", "profile", "email"}
		if slices.ContainsFunc(s.Grants, func(g string) bool { return g == AuthorizationCode || strings.HasSuffix(g, DeviceCode) }) {
			s.Scopes = append(s.Scopes, memberScopes...)
		}
	}
}

func servesUsers(s *wire.ClientSettings) bool {
	return s.FirstParty || slices.ContainsFunc(s.Grants, func(g string) bool { return g != ClientCredentials })
}

// checkIn is check with the rules that need the store.
func (r *Registry) checkIn(ctx context.Context, tx *storage.Tx, c *Client, old *wire.ClientSettings) error {
	if err := r.check(&c.ClientSettings, old); err != nil {
		return err
	}
	return cmp.Or(r.checkGroups(ctx, &c.ClientSettings, old.AllowGroups), checkTrusts(ctx, tx, &c.ClientSettings, old.Workloads), checkUUID(ctx, tx, c, old.Subject))
}

// check tidies the settings and refuses those that cannot work. old are the settings before the change.
func (r *Registry) check(s, old *wire.ClientSettings) error {
	if text, _ := json.Marshal(s); len(text) > 512<<10 { // what cannot be marshalled is refused below
		return refusal.Invalidf("a client's settings may take 512 KiB at most")
	}
	s.Scopes = strings.Fields(strings.Join(s.Scopes, " "))
	for _, list := range []struct {
		name  string
		items *[]string
		check func(string) (string, error)
	}{
		{"grant", &s.Grants, checkGrant},
		{"scope", &s.Scopes, checkScope},
		{"audience", &s.Audiences, r.checkAudience},
		{"served audience", &s.Serves, r.checkAudience},
		{"workload", &s.Workloads, checkWorkload},
		{"redirect URI", &s.RedirectURIs, checkRedirect},
		{"post-logout redirect URI", &s.PostLogoutRedirectURIs, checkRedirect},
		{"redirect prefix", &s.RedirectPrefixes, checkPrefix},
		{"post-logout redirect prefix", &s.PostLogoutRedirectPrefixes, checkPrefix},
		{"default scope", &s.DefaultScopes, checkScope},
		{"default audience", &s.DefaultAudiences, r.checkDefaultAudience},
		{"role", &s.Roles, checkRole},
		{"role", &s.OnlyRoles, checkRole},
		{"origin", &s.Origins, Origin},
		{"claim mapping", &s.IDClaims, asItIs},
		{"claim mapping", &s.AccessClaims, asItIs},
	} {
		tidy, seen := []string{}, map[string]bool{}
		for _, item := range *list.items {
			if err := refusal.CheckText("the "+list.name, item, maxItem); err != nil {
				return err
			}
			if item == "" {
				continue
			}
			checked, err := list.check(item)
			if err != nil {
				return refusal.Invalidf("the %s %.100q %s", list.name, item, err)
			}
			if !seen[checked] {
				tidy, seen[checked] = append(tidy, checked), true
			}
		}
		*list.items = tidy
	}
	if string(s.JWKS) == "null" {
		s.JWKS = nil
	}
	s.AccessTokenTyp = cmp.Or(s.AccessTokenTyp, "JWT")
	_, badForID := mappings.Parse(s.IDClaims, false)
	_, badForAccess := mappings.Parse(s.AccessClaims, true)
	return cmp.Or(refusal.CheckText("the name", s.Name, refusal.MaxName), refusal.CheckText("the contact", s.Contact, refusal.MaxName),
		checkLogoutURI(s.BackchannelLogoutURI, old.BackchannelLogoutURI), badForID, badForAccess, r.checkAlg(&s.AccessTokenAlg, old.AccessTokenAlg), r.checkAlg(&s.IDTokenAlg, old.IDTokenAlg),
		checkKeys(s), checkTogether(s), r.checkProfile(s))
}

// checkLogoutURI lets a client keep a longer one than it could be given now, so that its other settings can still be changed.
func checkLogoutURI(uri, had string) error {
	if uri == had {
		return nil
	}
	return refusal.CheckText("the back-channel logout URI", uri, maxItem)
}

// maxItem is the most characters of a URI, or of another item of a list.
const maxItem = 2000

func asItIs(item string) (string, error) { return item, nil }

func checkTogether(s *wire.ClientSettings) error {
	logout, err := url.Parse(s.BackchannelLogoutURI)
	switch ttl := time.Duration(s.AccessTTL); {
	case s.Public && slices.Contains(s.Grants, ClientCredentials):
		return refusal.Invalidf("a public client has no credentials, so it cannot have the grant client_credentials")
	case s.Public && slices.Contains(s.Grants, TokenExchange):
		return refusal.Invalidf("a public client has no credentials, so it cannot have the grant token_exchange")
	case s.Public && (hasKeys(s) || len(s.Workloads) > 0):
		return refusal.Invalidf("a public client has no credentials, so it cannot have a JWKS or a workload")
	case len(s.Workloads) > maxWorkloads:
		return refusal.Invalidf("a client may have %d workloads at most", maxWorkloads)
	case slices.Contains(s.Grants, AuthorizationCode) && len(s.RedirectURIs)+len(s.RedirectPrefixes) == 0:
		return refusal.Invalidf("the grant authorization_code needs a redirect URI").WithHint("add --redirect-uri")
	case lacksAny(s.Scopes, s.DefaultScopes) || slices.Contains(s.DefaultScopes, groups.AdminRole):
		return refusal.Invalidf("each default scope must be one of the client's scopes, and not keyturn:admin")
	case slices.Contains(s.Roles, groups.AdminRole):
		return refusal.Invalidf("a service cannot have the role keyturn:admin").WithHint("give it that scope")
	case len(strings.Join(s.Roles, `","`)) > groups.MaxRoleBytes:
		return refusal.Invalidf("a service's roles may take 4 KiB at most")
	case slices.ContainsFunc([]when.Duration{s.SessionIdle, s.SessionMax}, func(d when.Duration) bool { return d != 0 && time.Duration(d) < time.Second }):
		return refusal.Invalidf("a session's limit must be 1s or more, or 0s for the server's")
	case ttl != 0 && ttl < time.Second:
		return refusal.Invalidf("the access TTL must be 1s or more, or 0s for the server's")
	case s.AccessTokenTyp != "JWT" && s.AccessTokenTyp != "at+jwt":
		return refusal.Invalidf("the access token typ must be JWT or at+jwt")
	case !slices.Contains([]string{"", "ip", "country", "certificate"}, s.Bind):
		return refusal.Invalidf("tokens can be bound to ip, country or certificate")
	case s.BackchannelLogoutURI != "" && (err != nil || !isWeb(logout) || strings.Contains(s.BackchannelLogoutURI, "#")):
		return refusal.Invalidf("the back-channel logout URI must be an http or https URL without a fragment")
	}
	return nil
}

// checkAlg lets a client keep an algorithm whose ring is gone, so that its other settings can still be changed.
func (r *Registry) checkAlg(alg *string, had string) (err error) {
	if *alg == "" || *alg == had {
		return nil
	}
	if *alg, err = keyring.Algorithm(*alg); err != nil {
		return err
	}
	if rings := r.Algorithms(); !slices.Contains(rings, *alg) {
		return refusal.Invalidf("there is no %s ring; the rings are %s", *alg, strings.Join(rings, ", ")).
			WithHint("add it to the server's --algorithms first")
	}
	return nil
}

// fault is the end of an error's sentence, such as "must be an absolute URI". check puts the faulty item before it.
type fault string

func (f fault) Error() string { return string(f) }

func checkGrant(grant string) (string, error) {
	grant = strings.Replace(strings.TrimPrefix(grant, "urn:ietf:params:oauth:grant-type:"), "token-exchange", TokenExchange, 1)
	if !slices.Contains(grants, grant) {
		return "", fault("is not one of " + strings.Join(grants, ", "))
	}
	return grant, nil
}

func checkScope(scope string) (string, error) {
	if strings.ContainsFunc(scope, func(r rune) bool { return r > '~' || r == '"' || r == '\\' }) { // RFC 6749, 3.3
		return "", fault("may hold only ASCII, without quotes or backslashes")
	}
	return scope, nil
}

func checkRole(role string) (string, error) {
	if strings.Contains(role, ",") {
		return "", fault("contains a comma; give each role by itself")
	}
	return strings.TrimSpace(role), nil
}

func (r *Registry) checkDefaultAudience(text string) (string, error) {
	_, audience := mappings.CutScope(text)
	_, err := r.checkAudience(audience)
	return text, err
}

func (r *Registry) checkAudience(audience string) (string, error) {
	if audience == r.AdminAudience {
		return "", fault("is the admin API's, which comes with the scope keyturn:admin alone")
	}
	if strings.ContainsAny(audience, " #") {
		return "", fault("may hold no space or fragment")
	}
	return audience, nil
}

// Origin returns an origin as browsers send it.
func Origin(origin string) (string, error) {
	u, err := url.Parse(strings.ToLower(strings.TrimSuffix(origin, "/")))
	if err != nil || u.Scheme == "" || u.Host == "" || u.String() != u.Scheme+"://"+u.Host || strings.Contains(origin, "*") {
		return "", fault("must be a scheme and a host, such as https://app.example.org")
	}
	if port, ok := map[string]string{"http": ":80", "https": ":443"}[u.Scheme]; ok {
		u.Host = strings.TrimSuffix(u.Host, port)
	}
	return u.String(), nil
}
