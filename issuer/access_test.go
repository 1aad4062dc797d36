package issuer_test

import (
	"maps"
	"net/http"
	"net/http/httptest"
	"net/url"
	"regexp"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/keyturn/keyturn/internal/rig"
	"github.com/keyturn/keyturn/issuer"
)

const everyone = "*"

// admitted says which of the credentials below get past the guard of each route. A route that matches no line fails the test.
var admitted = []struct{ route, who string }{
	{`(GET|HEAD) /(healthz|readyz|openapi.json|style.css|auth/client.js|oauth/revocations|)`, everyone},
	{`(GET|HEAD) /.well-known/(jwks.json|openid-configuration|oauth-authorization-server)`, everyone},
	{`POST /auth/register`, everyone},
	{`(GET|POST) /oauth/(authorize|logout)`, everyone},
	{`GET /(signin|signup)`, everyone},

	{`POST /oauth/(token|revoke|par|device)`, "client-secret public-client"},
	{`POST /oauth/introspect`, "client-secret"},
	{`(GET|POST) /oauth/userinfo`, "other-user third-party user"},
	// These two name the default client. Their handlers then need a password or a refresh token.
	{`POST /auth/(login|refresh)`, "admin admin-browser admin-service bound browser browser-without-csrf expired id-token none other-user " +
		"public-client refresh-token revoked service signed-out-browser third-party user"},
	{`POST /auth/logout`, "admin-browser browser browser-without-csrf none other-user public-client signed-out-browser user"},
	{`(GET /auth/(me|sessions)|POST /auth/password|DELETE /auth/sessions/:id)`, "other-user user"},
	{`\* /auth/verify(/\*)?`, "other-user service user"},
	{`\w+ /admin/v1/.*`, "admin admin-service"},

	{`POST /(signin|signup|consent|signout)`, "admin-browser browser signed-out-browser"},
	{`GET /(device|account)`, "admin-browser browser browser-without-csrf"},
	{`POST /(device|account/\w+)`, "admin-browser browser"},
	{`GET /console.*`, "admin-browser browser-without-csrf"},
	{`POST /console.*`, "admin-browser"},
}

type credential struct {
	headers []string
	form    string
}

func everyCredential(s *site) map[string]credential {
	bearer := func(token string) credential {
		return credential{headers: []string{"Authorization", "Bearer " + token}}
	}
	user := func(name, scope string) string { access, _ := s.login(name, "scope", scope); return access }
	inBrowser := func(b *browser) credential {
		var cookies []string
		for _, cookie := range b.client.Jar.Cookies(must(url.Parse(s.url))(s)) {
			cookies = append(cookies, cookie.String())
		}
		return credential{[]string{"Cookie", strings.Join(cookies, "; ")}, rig.Form("csrf", b.hidden().Get("csrf"))}
	}
	b := s.withWeb()
	s.addUser("bob")
	s.addUser("root", object{"roles": []string{"keyturn:admin"}})
	s.addClient("svc", object{"scopes": []string{"openid"}})
	s.admin("PATCH", "/clients/app", object{"scopes": []string{"openid", "keyturn:admin"}})
	expired := user("root", "openid keyturn:admin")
	s.wait(time.Hour)
	revoked, login := user("root", "openid keyturn:admin"), s.ok(rig.Login(s.url, "root", "scope", "openid keyturn:admin"))
	s.admin("POST", "/tokens/revoke", object{"token": revoked})
	bound := s.ok(rig.PostForm(s.url+"/oauth/token", rig.Form("grant_type", "password", "client_id", "app", "username", "ada", "password", rig.Password, "scope", "openid"),
		"DPoP", s.proof(newKey(s), "POST", s.url+"/oauth/token")))
	operator := inBrowser(s.browser().open("/account").signIn("root"))
	return map[string]credential{
		"none": {}, "expired": bearer(expired), "revoked": bearer(revoked), "bound": bearer(bound.Text("access_token")),
		"id-token": bearer(login.Text("id_token")), "refresh-token": bearer(login.Text("refresh_token")),
		"user": bearer(user("root", "openid")), "other-user": bearer(user("bob", "openid")), "service": bearer(s.service("svc", "scope", "openid")),
		"third-party": bearer(s.ok(b.authorize().signIn("ada").redeem()).Text("access_token")),
		"admin":       bearer(user("root", "keyturn:admin")), "admin-service": bearer(s.token),

		"client-secret": {headers: []string{"Authorization", basic("operator", rig.Secret)}},
		"wrong-secret":  {headers: []string{"Authorization", basic("operator", "wrong")}},
		"public-client": {form: "client_id=app"},

		"browser": inBrowser(b.open("/account")), "admin-browser": operator, "browser-without-csrf": {headers: operator.headers},
		"signed-out-browser": inBrowser(s.browser().open("/signin")),
	}
}

func TestEveryRouteAdmitsJustTheCredentialsThatItShould(t *testing.T) {
	s := onSQLite(t, func(c *issuer.Config) { c.FailureLimit = "off" })
	all, guards := everyCredential(s), httptest.NewServer(s.node.Load().GuardsOnly())
	defer guards.Close()
	names := slices.Sorted(maps.Keys(all))
	for _, route := range issuer.Routes() {
		for method := range strings.FieldsSeq(route.Methods) {
			name := method + " " + route.Path
			line := slices.IndexFunc(admitted, func(a struct{ route, who string }) bool {
				return regexp.MustCompile("^" + a.route + "$").MatchString(name)
			})
			if line < 0 {
				t.Errorf("%s is not in the table", name)
				continue
			}
			got := slices.DeleteFunc(slices.Clone(names), func(who string) bool {
				form := all[who].form
				if method != http.MethodPost || strings.HasPrefix(route.Path, "/auth/") {
					form = ""
				}
				return rig.Send(rig.Client, strings.Replace(method, "*", "PUT", 1), guards.URL+strings.TrimSuffix(route.Path, "*"), form,
					append(slices.Clone(all[who].headers), "Content-Type", "application/x-www-form-urlencoded")...).Status != http.StatusTeapot
			})
			if want := strings.Replace(admitted[line].who, everyone, strings.Join(names, " "), 1); strings.Join(got, " ") != want {
				t.Errorf("%s admits %v, want [%s]", name, got, want)
			}
		}
	}
}
