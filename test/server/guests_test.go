package server

import (
	"cmp"
	"encoding/json"
	"html"
	"io"
	"net/http"
	"net/http/httptest"
	"net/url"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/go-jose/go-jose/v4"

	"github.com/keyturn/keyturn/issuer"
	"github.com/keyturn/keyturn/test/rig"
)

const notes, files, loopback = "https://notes.example/mcp", "https://files.example/", "http://localhost:50123/back"

func openResources(c *issuer.Config) {
	c.OpenResource, c.FetchAllow = []string{notes + " scope=read scope=write", files + " scope=read,list"}, []string{"127.0.0.1"}
	c.VerifyPolicy = append(c.VerifyPolicy, "notes audience="+notes)
}

func guestMetadata(more ...object) object {
	return with(object{"client_name": "Helper", "redirect_uris": names("http://localhost/back", "helper://back", "https://helper.example/back"),
		"token_endpoint_auth_method": "none"}, more)
}

func (s *site) register(more ...object) rig.Answer {
	return rig.PostJSON(s.url+"/oauth/register", text(guestMetadata(more...)))
}

// visit asks for the resource notes as a guest.
func (b *browser) visit(id string, pairs ...string) *browser {
	return b.authorize(append([]string{"client_id", id, "redirect_uri", loopback, "scope", "read", "resource", notes,
		"code_challenge", hash(pkceVerifier), "code_challenge_method", "S256"}, pairs...)...)
}

func (b *browser) redeemAsGuest(id string, pairs ...string) rig.Answer {
	b.Helper()
	return rig.PostForm(b.url+"/oauth/token", rig.Form(append(pairs, "grant_type", "authorization_code", "client_id", id,
		"code", b.result().Get("code"), "redirect_uri", loopback, "code_verifier", pkceVerifier)...))
}

func (s *site) allowGuest(id string, pairs ...string) rig.Answer {
	s.Helper()
	return s.ok(s.browser().visit(id).signIn("ada").submit("/consent", "decision", "allow").redeemAsGuest(id, pairs...))
}

func (s *site) refreshAsGuest(id string, tokens rig.Answer, pairs ...string) rig.Answer {
	return rig.PostForm(s.url+"/oauth/token", rig.Form(append(pairs, "grant_type", "refresh_token", "client_id", id, "refresh_token", tokens.Text("refresh_token"))...))
}

// documentHost serves a guest's metadata at id, and its keys beside that.
type documentHost struct {
	id         string
	body, keys atomic.Value
	fetches    atomic.Int64
}

func (s *site) documentHost() *documentHost {
	h := &documentHost{}
	server := httptest.NewTLSServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		h.fetches.Add(1)
		switch body := h.body.Load().(string); {
		case r.URL.Path == "/keys":
			_ = json.NewEncoder(w).Encode(h.keys.Load())
		case body == "":
			http.Redirect(w, r, "/keys", http.StatusFound)
		default:
			_, _ = io.WriteString(w, body)
		}
	}))
	s.Cleanup(server.Close)
	h.id = server.URL + "/client.json"
	h.serve()
	return h
}

func (h *documentHost) serve(more ...object) {
	h.body.Store(text(with(guestMetadata(object{"client_id": h.id}), more)))
}

func TestGuestsAreOffUntilAResourceIsOpen(t *testing.T) {
	s := onSQLite(t)
	h := s.documentHost()
	offered := func() []any {
		document := rig.Get(s.url + "/.well-known/oauth-authorization-server").JSON
		return []any{document["registration_endpoint"], document["client_id_metadata_document_supported"]}
	}
	s.same("discovery", offered(), []any{nil, nil})
	s.same("statuses and fetches", []any{s.register().Status, s.browser().visit(h.id).page.Status, h.fetches.Load()}, []int{404, 400, 0})
	s.restart(0, openResources)
	s.same("discovery", offered(), []any{s.url + "/oauth/register", true})
	s.addUser("ada")
	tokens := s.allowGuest(h.id)
	s.restart(0, func(c *issuer.Config) { c.OpenResource = nil })
	s.refused(s.refreshAsGuest(h.id, tokens), 401, "invalid_client")
	for _, resource := range []string{s.url, s.url + "/admin", notes + " scope=keyturn:admin", notes + " read", notes + " scope=a," + files + " scope=b", "http://notes.example", "notes"} {
		cfg := s.cfg
		cfg.OpenResource = []string{resource}
		_, err := issuer.Open(t.Context(), cfg)
		s.contains(cmp.Or[error](err, io.EOF).Error(), "--open-resource")
	}
}

func TestGuestGetsATokenForOneResourceAfterConsentEachTime(t *testing.T) {
	onBoth(t, func(s *site) {
		s.addUser("ada")
		for _, id := range []string{s.ok(s.register()).Text("client_id"), s.documentHost().id} {
			b := s.browser().visit(id, "scope", "read list openid keyturn:admin", "resource", notes+"/").signIn("ada")
			s.contains(b.page.Body, "a program on this device (localhost:50123)")
			s.contains(b.page.Body, "<strong>"+notes+"</strong>")
			s.contains(b.page.Body, map[bool]string{true: "Helper (unverified)", false: "Helper (127.0.0.1:"}[strings.HasPrefix(id, "ktg_")])
			b.submit("/consent", "decision", "allow")
			s.refused(b.redeemAsGuest(id, "resource", files), 400, "invalid_target")
			tokens := s.ok(b.redeemAsGuest(id, "resource", notes))
			claims := rig.Peek(tokens.Text("access_token"))
			s.same("the token", []any{claims["aud"], claims["scope"], claims["client_id"], tokens.JSON["id_token"]}, []any{notes, "read", id, nil})
			s.ok(verify(s.url, "/notes", tokens.Text("access_token")))
			s.refused(s.me(tokens.Text("access_token")), 403, "first_party_only")
			s.refused(s.refreshAsGuest(id, tokens, "resource", files), 400, "invalid_target")
			tokens = s.ok(s.refreshAsGuest(id, tokens))
			s.same("aud", rig.Peek(tokens.Text("access_token"))["aud"], notes)

			s.contains(b.visit(id).page.Body, `action="/consent"`)
			for code, pairs := range map[string][]string{"consent_required": {"prompt", "none"}, "invalid_request": {"code_challenge", "", "code_challenge_method", ""},
				"invalid_scope": {"scope", "list"}} {
				s.same("error", b.visit(id, pairs...).result().Get("error"), code)
			}
			s.contains(b.visit(id, "scope", "openid offline_access").page.Body, "<code>write</code>")
			s.contains(b.visit(id, "redirect_uri", "helper://back").page.Body, "whatever opens helper://back on this device")
			for _, resource := range []string{"", s.url, notes + " " + files} {
				s.same("error", b.visit(id, "resource", resource).result().Get("error"), "invalid_target")
			}
			s.contains(b.open("/account").page.Body, "Remove access of Helper (")
			b.submit("/account/consents", "client_id", id)
			s.refused(s.refreshAsGuest(id, tokens), 400, "invalid_grant")
		}
	}, openResources)
}

func TestGuestsRedirectURIIsNoOpenRedirector(t *testing.T) {
	s := onSQLite(t, openResources)
	s.addUser("ada")
	id := s.ok(s.register(object{"client_name": "<b>Bank\u202e\n  login"})).Text("client_id")
	b := s.browser().visit(id, "redirect_uri", "https://helper.example/back", "prompt", "none")
	s.same("the status", b.page.Status, 400)
	s.contains(html.UnescapeString(b.page.Body), `href="https://helper.example/back?error=login_required`)
	b.visit(id, "redirect_uri", "https://helper.example/back").signIn("ada")
	s.contains(b.page.Body, "&lt;b&gt;Bank login (unverified)")
	s.contains(b.page.Body, "goes to <strong>helper.example</strong>")
	s.same("error", b.submit("/consent", "decision", "deny").result().Get("error"), "access_denied")
}

func TestRegistrationTakesRealClientsAndAnswersWithNothingEmpty(t *testing.T) {
	s := onSQLite(t, openResources)
	s.addUser("ada")
	a := s.ok(s.register(object{"token_endpoint_auth_method": nil, "client_name": nil, "jwks": nil, "scope": "keyturn:admin", "first_party": true, "client_id": "app",
		"grant_types": names("client_credentials", "authorization_code", "refresh_token", "urn:ietf:params:oauth:grant-type:jwt-bearer")}))
	id, secret := a.Text("client_id"), a.Text("client_secret")
	s.same("the answer", a.JSON, object{"client_id": id, "client_id_issued_at": s.now().Unix(), "client_secret": secret, "client_secret_expires_at": 0,
		"redirect_uris": guestMetadata()["redirect_uris"], "token_endpoint_auth_method": "client_secret_basic",
		"grant_types": names("authorization_code", "refresh_token"), "response_types": names("code")})
	tokens := s.allowGuest(id, "client_secret", secret)
	wrong := s.refreshAsGuest(id, tokens)
	s.refused(wrong, 401, "invalid_client")
	s.same("who may read that", wrong.Header.Get("Access-Control-Allow-Origin"), "*")
	as := func(route string, pairs ...string) rig.Answer {
		return rig.PostForm(s.url+"/oauth/"+route, rig.Form(pairs...), "Authorization", basic(id, secret))
	}
	s.refused(as("token", "grant_type", "client_credentials"), 400, "unauthorized_client")
	s.refused(as("introspect", "token", tokens.Text("access_token")), 401, "invalid_client")

	for _, uris := range [][]string{nil, {"http://helper.example/back"}, {"javascript:alert(1)"}, {"https://h\u0435lper.example/"}, {"https://a.example/#x"}, {""}} {
		s.refused(s.register(object{"redirect_uris": uris}), 400, "invalid_redirect_uri")
	}
	long := "https://a.example/" + strings.Repeat("x", 1900)
	for _, bad := range []object{{"grant_types": names("client_credentials")}, {"response_types": names("token")}, {"redirect_uris": "x"}, {"token_endpoint_auth_method": "tls_client_auth"},
		{"token_endpoint_auth_method": "private_key_jwt", "jwks_uri": s.url + "/keys"}, {"redirect_uris": names(long+"1", long+"2", long+"3")}} {
		s.refused(s.register(bad), 400, "invalid_client_metadata")
	}
}

func TestMetadataDocumentIsCheckedCachedAndNotNeededToRefresh(t *testing.T) {
	s := onSQLite(t, openResources)
	s.addUser("ada")
	h, key := s.documentHost(), newKey(t)
	for why, body := range map[string]any{"not its own URL": guestMetadata(object{"client_id": h.id + "x"}), "the answer is 302": "", "not a JSON object": "<html>",
		"limit of 5 KiB": guestMetadata(object{"client_id": h.id, "logo_uri": strings.Repeat("x", 5<<10)}),
		"no secret":      guestMetadata(object{"client_id": h.id, "token_endpoint_auth_method": "client_secret_post"})} {
		h.body.Store(text(body))
		s.wait(5 * time.Second)
		s.contains(s.browser().visit(h.id).page.Body, why)
		s.browser().visit(h.id)
	}
	base := strings.TrimSuffix(h.id, "client.json")
	for _, id := range []string{base, base + "a/../client.json", h.id + "#x", strings.Replace(h.id, "//", "//me@", 1)} {
		s.contains(s.browser().visit(id).page.Body, "must be in ASCII and have a path")
	}
	s.same("fetches and guests", []any{h.fetches.Load(), len(list(s.admin("GET", "/clients?guests=true", nil), "clients"))}, []int{5, 0})

	h.serve(object{"token_endpoint_auth_method": "private_key_jwt", "jwks_uri": base + "keys"})
	h.keys.Store(object{"keys": []any{jose.JSONWebKey{Key: key.Public()}}})
	s.wait(5 * time.Second)
	tokens := s.allowGuest(h.id, s.assertion(h.id, jose.ES256, key)...)
	s.refused(s.refreshAsGuest(h.id, tokens), 401, "invalid_client")
	s.browser().visit(h.id)
	s.same("fetches and audited arrivals", []any{h.fetches.Load(), len(s.events("client.registered"))}, []int{7, 1})

	h.serve(object{"redirect_uris": names("helper://new"), "token_endpoint_auth_method": "private_key_jwt", "jwks_uri": base + "keys"})
	s.wait(5 * time.Minute)
	s.contains(s.browser().visit(h.id).page.Body, "is not registered")
	h.body.Store("")
	s.wait(5 * time.Minute)
	s.contains(s.browser().visit(h.id, "redirect_uri", "helper://new").page.Body, "the answer is 302")
	s.ok(s.refreshAsGuest(h.id, tokens, s.assertion(h.id, jose.ES256, key)...))
}

func TestGuestsCannotMakeTheIssuerCallLoopbackUnlessThatIsAllowed(t *testing.T) {
	s := onSQLite(t, openResources, func(c *issuer.Config) { c.FetchAllow = nil })
	h := s.documentHost()
	for _, id := range []string{h.id, strings.Replace(h.id, "127.0.0.1", "localhost", 1)} {
		s.contains(s.browser().visit(id).page.Body, "it cannot be fetched")
	}
	id := s.ok(s.register(object{"token_endpoint_auth_method": "private_key_jwt", "jwks_uri": h.id})).Text("client_id")
	s.refused(s.assertAs(id, jose.ES256, newKey(t)), 503, "temporarily_unavailable")
	s.same("refusals in the log, and fetches", []any{strings.Count(s.log.String(), "not in --fetch-allow"), h.fetches.Load()}, []int{3, 0})
}

func TestOperatorSeesDisablesAndDeletesGuestsApart(t *testing.T) {
	onBoth(t, func(s *site) {
		s.addUser("ada")
		h := s.documentHost()
		registered, path := s.ok(s.register()).Text("client_id"), "/clients/"+url.PathEscape(h.id)
		tokens, others := s.allowGuest(h.id), s.allowGuest(registered)
		s.same("own clients", len(list(s.admin("GET", "/clients", nil), "clients")), 2)
		page := s.admin("GET", "/clients?guests=true&limit=1", nil)
		s.same("the first page", []any{list(page, "clients")[0]["guest"], page.Text("next")}, names("document", h.id))
		s.refused(s.try("PATCH", path, object{"first_party": true}), 400, "invalid_request")
		s.refused(s.try("POST", "/clients/"+registered+"/rotate-secret", nil), 400, "invalid_request")

		s.admin("PATCH", path, object{"disabled": true})
		s.admin("DELETE", "/clients/"+registered, nil)
		s.same("live", []bool{s.live(tokens.Text("access_token")), s.live(others.Text("access_token"))}, []bool{false, false})
		s.wait(200 * day)
		s.admin("POST", "/jobs/purge/run", nil)
		s.contains(s.browser().visit(h.id).page.Body, "is disabled")
		s.refused(s.refreshAsGuest(registered, others), 401, "invalid_client")
	}, openResources)
}

func TestGuestsAreBoundedAndGoWhenUnused(t *testing.T) {
	onBoth(t, func(s *site) {
		s.addUser("ada")
		used := s.ok(s.register()).Text("client_id")
		tokens := s.allowGuest(used)
		must(s.db().Exec(s.Context(), `WITH RECURSIVE n (i) AS (SELECT 1 UNION ALL SELECT i + 1 FROM n WHERE i < 9996)
			INSERT INTO clients (id, settings, ver, created_at, guest, kept_until) SELECT 'ktg_' || i, '{}', 0, 0, 'registration', `+text(s.now().Add(day).UnixMilli())+` FROM n`))(s)
		answers := inParallel(8, func(int) rig.Answer { return s.register() })
		s.same("statuses", tally(answers), map[int]int{201: 3, 429: 5})
		s.contains(s.register().Text("error_description"), "limit of 10000 clients")
		s.contains(s.register().Text("error_description"), "too many requests for new clients from this address")
		s.wait(time.Minute)
		s.contains(s.browser().visit(s.documentHost().id).page.Body, `action="/signin"`)

		guests := func(after time.Duration) int {
			s.wait(after)
			s.admin("POST", "/jobs/purge/run", nil)
			return s.count("clients WHERE guest <> ''")
		}
		s.same("guests", []int{guests(23 * time.Hour), guests(2 * time.Hour)}, []int{10001, 1})
		s.ok(s.refreshAsGuest(used, tokens))
		s.same("guests", []int{guests(88 * day), guests(2 * day)}, []int{1, 0})
	}, openResources, func(c *issuer.Config) { c.FailureLimit = "10/1m" })
}

func TestGuestThatNobodyHasAllowedCanCauseLittleWork(t *testing.T) {
	s := onSQLite(t, openResources, func(c *issuer.Config) { c.FailureLimit = "5/1m" })
	key := newKey(t)
	withSecret := s.ok(s.register(object{"token_endpoint_auth_method": "client_secret_post"}))
	withKey := s.ok(s.register(object{"token_endpoint_auth_method": "private_key_jwt", "jwks": jose.JSONWebKey{Key: key.Public()}})).Text("client_id")
	for range 10 {
		rig.PostForm(s.url+"/oauth/par", rig.Form("client_id", withSecret.Text("client_id"), "client_secret", withSecret.Text("client_secret"), "response_type", "code",
			"redirect_uri", loopback, "resource", notes, "code_challenge", hash(pkceVerifier), "code_challenge_method", "S256"))
		rig.PostForm(s.url+"/oauth/revoke", rig.Form(append(s.assertion(withKey, jose.ES256, key), "token", "x")...))
	}
	s.admin("DELETE", "/clients/"+withKey, nil)
	s.same("rows of pushed requests, assertions and revocations", []int{s.count("flows"), s.count("spent"), s.count("revocations")}, []int{5, 3, 0})
}

func TestNodeWithAnOldCopyOfADocumentDoesNotBringItBack(t *testing.T) {
	s := onSQLite(t, openResources)
	h, other := s.documentHost(), s.another()
	s.browser().visit(h.id)
	h.serve(object{"redirect_uris": names("helper://new")})
	s.wait(time.Minute)
	rig.Get(other + "/oauth/authorize?" + rig.Form("client_id", h.id))
	s.contains(s.browser().visit(h.id).page.Body, "is not registered")
}

func TestAGuestsLogoutAtKeycloaksPathEndsOnlyItsOwnSession(t *testing.T) {
	s := onSQLite(t, openResources, func(c *issuer.Config) { c.KeycloakPaths = true })
	b, id := s.withWeb(), s.ok(s.register()).Text("client_id")
	web := s.ok(b.authorize().signIn("ada").redeem())
	guest := s.ok(b.visit(id).submit("/consent", "decision", "allow").redeemAsGuest(id))
	s.ok(rig.PostForm(s.url+"/protocol/openid-connect/logout", rig.Form("client_id", id, "refresh_token", guest.Text("refresh_token"))))
	s.same("which tokens are live", []bool{s.live(web.Text("access_token")), s.live(guest.Text("access_token"))}, []bool{true, false})
}

func TestADocumentsListOfMethodsIsReadAndAGuestKeepsToItsKey(t *testing.T) {
	s, key := onSQLite(t, openResources), newKey(t)
	s.addUser("ada")
	h := s.documentHost()
	serve := func(methods ...string) {
		s.wait(time.Hour)
		h.serve(object{"token_endpoint_auth_method": nil, "token_endpoint_auth_methods_supported": methods, "jwks": object{"keys": []any{jose.JSONWebKey{Key: key.Public()}}}})
	}
	for method, why := range map[string]string{"client_secret_basic": "can have no secret", "tls_client_auth": "must have private_key_jwt or none"} {
		serve(method)
		s.browser().visit(h.id).shows(400, why)
	}
	serve("tls_client_auth", "none")
	s.allowGuest(h.id)
	serve("none", "private_key_jwt")
	tokens := s.allowGuest(h.id, s.assertion(h.id, jose.ES256, key)...)
	serve("none")
	s.browser().visit(h.id).shows(400, "has had a key here")
	s.refused(s.refreshAsGuest(h.id, tokens), 401, "invalid_client")
}

func TestAGuestMayRepeatItsFirstScopesAtARefresh(t *testing.T) {
	s := onSQLite(t, openResources)
	s.addUser("ada")
	id := s.register().Text("client_id")
	for _, scope := range names("offline_access", "read read,list offline_access") {
		tokens := s.ok(s.browser().visit(id, "scope", scope).signIn("ada").submit("/consent", "decision", "allow").redeemAsGuest(id))
		s.refused(s.refreshAsGuest(id, tokens, "scope", "read,list"), 400, "invalid_scope")
		s.same("the scope", s.ok(s.refreshAsGuest(id, tokens, "scope", scope)).Text("scope"), tokens.Text("scope"))
	}
	s.refused(s.register(object{"redirect_uris": names("view-source:https://helper.example/")}), 400, "invalid_redirect_uri")
}
