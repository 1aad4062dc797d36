package server

import (
	"fmt"
	"html"
	"maps"
	"net/url"
	"reflect"
	"regexp"
	"strings"
	"testing"
	"time"

	"github.com/keyturn/keyturn/internal/wire"
	"github.com/keyturn/keyturn/test/rig"
)

func TestConsoleIsForOperatorsAndTellsWhetherToRotate(t *testing.T) {
	onBoth(t, func(s *site) {
		s.addUser("ada", object{"roles": []string{"keyturn:admin"}})
		bob := s.addUser("<i>bob</i>")
		s.same("a user's status", s.browser().open("/console").signIn("<i>bob</i>").page.Status, 403)

		rig.Get(s.url+"/.well-known/jwks.json", "User-Agent", "<i>api</i>")
		b := s.browser().open("/console").signIn("ada")
		s.contains(b.page.Body, "<strong>Yes.</strong>")
		s.contains(b.submit("/console/keys/rotate").page.Body, "<strong>Not yet.</strong>")
		s.wait(day)
		s.contains(b.open("/console").page.Body, "1 of 1 verifiers")
		s.contains(b.submit("/console/keys/rotate").submit("/console/keys/rotate").page.Body, "A rotation is booked")

		access, _ := s.login("<i>bob</i>")
		for _, path := range []string{"", "/users", "/users?q=%3Ci", "/users/" + bob, "/clients", "/audit", "/audit?user=nobody", "/jobs"} {
			if page := s.ok(b.open("/console" + path).page).Body; strings.Contains(page, "<i>") || strings.Contains(page, "Zgotmpl") {
				s.Fatalf("%s holds markup from a user, or a value that was thrown out:\n%s", path, page)
			}
		}
		s.contains(b.open("/console/users?q=<I>bob</i>").page.Body, `href="/console/users/`+bob)
		b.open("/console/users/"+bob+"?action=block").submit("/console/users/"+bob, "action", "block")
		s.refused(s.me(access), 401, "token_revoked")
		s.contains(b.open("/console/keys/revoke?kid="+kid(access)).page.Body, "cannot be undone")
		s.contains(s.jwks(), kid(access))
		s.same("the key is still shown", strings.Contains(b.submit("/console/keys/revoke").page.Body, kid(access)), false)

		s.admin("PATCH", "/users/ada", object{"roles": []string{}})
		s.same("the status without the role", b.open("/console").page.Status, 403)
	})
}

// operator is a browser in which the admin ada is signed in.
func (s *site) operator() *browser {
	s.addUser("ada", object{"roles": names("keyturn:admin")})
	return s.browser().open("/console").signIn("ada")
}

// does opens the form of an action at a path of the console, and sends it.
func (b *browser) does(path, action string, pairs ...string) *browser {
	b.Helper()
	return b.open("/console"+path+"?action="+action).submit("/console"+path, append(pairs, "action", action)...)
}

// saves changes some settings of the thing whose page is open. As in a browser, the other fields go along as the page has them.
func (b *browser) saves(path string, changes map[string]string) *browser {
	b.Helper()
	form := map[string]string{"action": "save"}
	for _, pattern := range []string{`name="(\w+)" type="text" value="([^"]*)"`, `(?s)<textarea [^>]*name="(\w+)"[^>]*>\n(.*?)</textarea>`,
		`name="([^"]+)" value="(yes)" checked`, `<select [^>]*name="(\w+)">.*?<option value="([^"]*)" selected`} {
		for _, match := range regexp.MustCompile(pattern).FindAllStringSubmatch(b.page.Body, -1) {
			form[html.UnescapeString(match[1])] = html.UnescapeString(match[2])
		}
	}
	maps.Copy(form, changes)
	var pairs []string
	for name, value := range form {
		if value != "" {
			pairs = append(pairs, name, strings.ReplaceAll(value, "\n", "\r\n"))
		}
	}
	return b.submit("/console"+path, pairs...)
}

func (b *browser) fact(label string) string {
	b.Helper()
	return b.find(`<dt>` + label + `</dt><dd><code>([^<]+)`)
}

func TestConsoleManagesUsersAndGroups(t *testing.T) {
	onBoth(t, func(s *site) {
		b := s.operator()
		b.does("/groups", "add", "name", "a/b ?#%", "roles", "editor\r\n\r\n viewer ").at("a/b ?#%")
		const group = "/groups/a%2Fb%20%3F%23%25"
		b.does("/users", "add", "username", "bob", "password", rig.Password, "groups:a/b ?#%", "yes").at("bob")
		bob := s.admin("GET", "/users/bob", nil)
		s.same("bob's roles", bob.JSON["effective_roles"], []any{"editor", "viewer"})
		s.contains(b.does("/users", "add", "username", "BOB").page.Body, `value="BOB"`)
		s.same("the status for a name that is taken", b.page.Status, 409)

		path := "/users/" + bob.Text("id")
		b.does(path, "password", "password", rig.Password)
		access, _ := s.login("bob")
		b.open("/console" + path)
		s.admin("PATCH", path, object{"phone": "+441632960001"}) // by someone else, while the form stands open
		s.contains(b.saves(path, map[string]string{"name": "Bob B", "groups:a/b ?#%": ""}).page.Body, "Saved.")
		bob = s.admin("GET", path, nil)
		s.same("bob", []any{bob.Text("name"), bob.Text("phone"), bob.JSON["effective_roles"]}, []any{"Bob B", "+441632960001", []any{}})
		s.refused(s.me(access), 401, "token_revoked")

		s.contains(b.does(group, "join", "user", "nobody").page.Body, "No user has that")
		s.contains(b.does(group, "join", "user", "bob").page.Body, `href="/console`+path)
		s.contains(b.open("/console"+group+"?action=delete").page.Body, "Its members (1) lose its roles")
		s.same("the groups after a look at that page", s.count("user_groups"), 1)
		b.does(group, "delete").at("Groups")
		s.contains(b.does(path, "invite").fact("Their link"), "/reset?token=")
		b.does(path, "delete").at("Users")
		s.refused(s.try("GET", path, nil), 404, "user_not_found")
		ada := s.admin("GET", "/users/ada", nil).Text("id")
		s.same("who deleted him", s.events("user.deleted")[0]["actor"], ada)

		for _, action := range names("block", "delete", "factors") {
			s.same("the status for oneself of "+action, b.open("/console/users/"+ada).submit("/console/users/"+ada, "action", action).page.Status, 400)
		}
		s.admin("PATCH", "/users/ada", object{"roles": names()})
		s.same("the status without the role", b.open("/console").page.Status, 403)
	})
}

func TestAnOperatorCannotTakeTheConsoleFromThemselves(t *testing.T) {
	const refused = "would take the role keyturn:admin from you"
	s := onSQLite(t)
	b, ada := s.operator(), "/users/"+s.admin("GET", "/users/ada", nil).Text("id")
	b.open("/console"+ada).saves(ada, map[string]string{"roles": ""}).shows(409, refused)

	s.admin("PATCH", ada, object{"groups": names(s.addGroup("admins", "keyturn:admin"), s.addGroup("staff"))})
	b.open("/console"+ada).saves(ada, map[string]string{"roles": ""}).shows(200, "Saved.")
	b.open("/console"+ada).saves(ada, map[string]string{"groups:admins": ""}).shows(409, refused)
	b.open("/console/groups/admins").saves("/groups/admins", map[string]string{"roles": "editor"}).shows(409, refused)
	b.open("/console/groups/admins?action=leave&user=ada").submit("/console/groups/admins", "action", "leave").shows(409, refused)
	b.does("/groups/admins", "delete").shows(409, refused)

	b.open("/console/groups/admins").saves("/groups/admins", nil).shows(200, "Saved.")
	b.open("/console/groups/admins").saves("/groups/admins", map[string]string{"roles": "editor\nkeyturn:admin"}).shows(200, "Saved.")
	b.does("/groups/staff", "delete").at("Groups")
	s.same("her roles", s.admin("GET", ada, nil).JSON["effective_roles"], names("editor", "keyturn:admin"))
}

func TestConsoleAddsEachKindOfClientAndRotatesASecret(t *testing.T) {
	s := onSQLite(t)
	b := s.operator()
	for kind, want := range map[string][]any{"spa": {"authorization_code", "refresh_token"}, "cli": {"authorization_code", "device_code", "refresh_token"}} {
		s.contains(b.does("/clients", kind, "client_id", kind, "redirect_uris", callback).page.Body, "must use PKCE")
		client := s.admin("GET", "/clients/"+kind, nil).JSON
		s.same(kind, []any{client["public"], client["grants"]}, []any{true, want})
	}
	status := func(secret string) int {
		return rig.PostForm(s.url+"/oauth/token", "grant_type=client_credentials", "Authorization", basic("svc", secret)).Status
	}
	first := b.does("/clients", "service", "client_id", "svc", "scopes", "read").fact("Client secret")
	form := b.open("/console/clients/svc?action=secret").page.Body
	second := b.does("/clients/svc", "secret", "overlap", "1h").fact("Client secret")
	s.same("the two secrets", []int{status(first), status(second)}, []int{200, 200})
	b.page.Body = form
	s.same("the status of a form that is sent again", b.submit("/console/clients/svc", "action", "secret", "overlap", "1h").page.Status, 409)
	s.same("the old secret after that", status(first), 200)
	third := b.does("/clients/svc", "secret").fact("Client secret")
	s.same("the three secrets", []int{status(first), status(second), status(third)}, []int{401, 401, 200})
	s.same("a secret is shown again", strings.Contains(b.open("/console/clients/svc").page.Body, third), false)

	s.contains(b.saves("/clients/svc", map[string]string{"access_ttl": "soon"}).page.Body, `value="soon"`)
	s.same("the status of a refused form", b.page.Status, 400)
	b.saves("/clients/svc", map[string]string{"access_ttl": "5m", "disabled": "yes"})
	s.same("a disabled client's status", status(third), 401)
	b.saves("/clients/svc", map[string]string{"access_ttl": "", "disabled": ""})
	s.same("its life and status", []any{s.admin("GET", "/clients/svc", nil).JSON["access_ttl"], status(third)}, []any{nil, 200})
}

func TestConsoleFormsHaveTheOperationsFieldsAndSaveNothingUnchanged(t *testing.T) {
	s := onSQLite(t)
	b := s.operator()
	s.applies("", object{"groups": object{"staff": object{"roles": names("a", "b")}}, "trusts": object{"spire": object{"url": "spiffe://example.org", "jwks_uri": s.url + "/keys"}},
		"clients": object{"wiki": object{"redirect_uris": names(callback), "allow_groups": names("staff"), "access_ttl": "5m", "client_secret": rig.Secret, "bind": "ip"}}},
		"+trusts.spire", "+groups.staff", "+clients.wiki")
	s.admin("POST", "/providers", object{"name": "corp", "type": "oidc", "url": s.url + "/corp", "client_id": "keyturn", "secret": rig.Secret, "session_max": "8h"})
	s.admin("POST", "/providers", object{"name": "dir", "type": "ldap", "url": "ldap://127.0.0.1:1", "base_dn": "dc=example", "bind_dn": "cn=a", "secret": rig.Secret})
	user := "/users/" + s.addUser("bob", object{"claims": object{"a": "<b>"}, "attributes": object{"desk": names("7")}, "groups": names("staff")})
	for path, inFile := range map[string]bool{"/groups/staff": true, "/trusts/spire": true, "/clients/wiki": true, "/providers/corp": false, "/providers/dir": false, user: false} {
		before, page := s.admin("GET", path, nil).Body, b.open("/console"+path).page.Body
		s.same(path+" is marked as a file's", strings.Contains(page, "A file manages this"), inFile)
		s.same(path+" shows a secret", strings.Contains(page, rig.Secret), false)
		s.contains(b.saves(path, nil).page.Body, "Saved.")
		s.same(path, s.admin("GET", path, nil).Body, before)
		// The API refuses a name that it does not know, so each field is made to go to it as it stands.
		b.page.Body = regexp.MustCompile(`(name="was:\w+" value=")[^"]*`).ReplaceAllString(b.page.Body, "${1}other")
		s.contains(b.saves(path, nil).page.Body, "Saved.")
		s.same(path+" after saving every field", s.admin("GET", path, nil).Body, before)
	}
	b.open("/console/clients/wiki")
	for _, setting := range reflect.VisibleFields(reflect.TypeFor[wire.ClientSettings]()) {
		if name, _, _ := strings.Cut(setting.Tag.Get("json"), ","); !setting.Anonymous {
			s.contains(b.page.Body, `name="was:`+name+`"`)
		}
	}
}

func TestAConsoleFormThatHasStoodOpenChangesNothingElse(t *testing.T) {
	s := onSQLite(t)
	b := s.operator()
	for i := range 30 {
		s.addGroup(fmt.Sprint("g", i))
	}
	s.addClient("wiki", object{"redirect_uris": names(callback), "allow_groups": names("g2", "g1")})
	allowed := func() any { return s.admin("GET", "/clients/wiki", nil).JSON["allow_groups"] }
	want := allowed()
	for name, change := range []func(){func() { s.addGroup("more") }, func() { s.admin("DELETE", "/groups/more", nil) }} { // from boxes to a list, and back
		b.open("/console/clients/wiki")
		change()
		s.contains(b.saves("/clients/wiki", map[string]string{"name": fmt.Sprint(name)}).page.Body, "Saved.")
		s.same("the allowed groups", allowed(), want)
	}
	s.admin("PATCH", "/clients/wiki", object{"allow_groups": names("g1")})
	s.same("the status for a field that two have changed", b.saves("/clients/wiki", map[string]string{"allow_groups:g3": "yes"}).page.Status, 409)
	b.saves("/clients/wiki", map[string]string{"allow_groups:g3": "yes"})
	s.same("the allowed groups at the second try", allowed(), names("g1", "g3"))

	s.contains(b.does("/users", "add", "username", "ada", "password", rig.Password).page.Body, `type="password" autocomplete="new-password" required`)

	bob := s.addUser("bob", object{"groups": names("g1")})
	eve := s.addUser(bob, object{"groups": names("g1")})
	s.contains(b.open("/console/groups/g1").page.Body, "action=leave&amp;user="+eve)
	b.open("/console/groups/g1?action=leave&user="+eve).submit("/console/groups/g1", "action", "leave")
	s.same("who is left", list(s.admin("GET", "/users?group=g1", nil), "users")[0]["id"], bob)
}

func TestSearchFindsAPartOfANameOrAddress(t *testing.T) {
	onBoth(t, func(s *site) {
		s.addUser("ada", object{"name": "Ada Lovelace", "email": "countess@example.org"})
		s.addUser("adam", object{"given_name": "Émile", "family_name": "Ørsted"})
		id := s.addUser("nevada_1", object{"name": "Zoe\u0308 MÜLLER"})
		s.addUser("100%!")
		for text, want := range map[string][]string{"ADA": {"ada", "adam", "nevada_1"}, "a love": {"ada"}, "ess@EX": {"ada"}, "émi": {"adam"}, "ØRST": {"adam"},
			"_": {"nevada_1"}, "müller": {"nevada_1"}, "Zoë": {"nevada_1"}, id: {"nevada_1"}, "%": {"100%!"}, "!": {"100%!"}, "'": nil, "ada&limit=2": {"ada", "adam"}} {
			var got []string
			text, limit, _ := strings.Cut(text, "&")
			for _, user := range s.admin("GET", "/users?search="+url.QueryEscape(text)+"&"+limit, nil).JSON["users"].([]any) {
				got = append(got, user.(object)["username"].(string))
			}
			s.same("those with "+text, got, want)
		}
		for _, query := range []string{"a&group=staff", "a&after=b", "%00", "%ff", strings.Repeat("a", 255)} {
			s.same("the status for "+query, s.try("GET", "/users?search="+query, nil).Status, 400)
		}
	})
}

func TestAUserChoosesTheSameAccountOrAnother(t *testing.T) {
	s := onSQLite(t)
	b := s.withWeb()
	s.addUser("bob")
	who := func() any { return rig.Peek(s.ok(b.redeem()).Text("id_token"))["preferred_username"] }
	choose := []string{"prompt", "select_account", "scope", "openid profile"}
	b.authorize(choose...).signIn("ada")
	s.same("the user", who(), "ada")
	b.authorize(choose...).page.Body = b.find(`(?s)(<form method="post" action="/consent">.*?</form>)`)
	asAda := b.page.Body
	b.submit("/consent")
	s.same("the user who goes on", who(), "ada")
	account := b.open("/account").page
	b.authorize(choose...).signIn("bob")
	s.same("the user who takes over", who(), "bob")
	b.page = account
	s.same("the status of ada's form", b.submit("/account/profile", "given_name", "Ada").page.Status, 409)
	b.page.Body = asAda
	s.contains(b.submit("/consent").page.Body, "Continue as bob")
	s.wait(time.Minute)
	for _, more := range [][]string{{"max_age", "10"}, {"prompt", "select_account login"}} {
		s.same("an old sign-in is offered", strings.Contains(b.authorize(append(choose, more...)...).page.Body, "Continue as"), false)
	}
	b.open(b.authorize("prompt", "consent", "scope", "openid profile").link("Use another account")).signIn("ada").submit("/consent", "decision", "allow")
	s.same("the user after a switch on the consent page", who(), "ada")
}

func TestAnOperatorCannotShutTheProviderThatTheyCameThrough(t *testing.T) {
	const refused = "signed in through that provider"
	s := onSQLite(t)
	corp := s.withCorp()
	corp.tokens()
	s.upstream("other", "oidc")
	grace := "/users/" + s.admin("PATCH", "/users/grace", object{"roles": names("keyturn:admin")}).Text("id")
	b := corp.account()
	b.does(grace, "unlink", "provider", "corp").shows(409, refused)
	b.does("/providers/corp", "delete").shows(409, refused)
	b.open("/console/providers/corp").saves("/providers/corp", map[string]string{"disabled": "yes"}).shows(409, refused)
	b.open("/console/providers/other").saves("/providers/other", map[string]string{"disabled": "yes"})
	s.same("disabled", []any{s.admin("GET", "/providers/corp", nil).JSON["disabled"], s.admin("GET", "/providers/other", nil).JSON["disabled"]}, []any{false, true})
}
