package server

import (
	"cmp"
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/keyturn/keyturn/internal/ledger/seal"
	"github.com/keyturn/keyturn/issuer"
	"github.com/keyturn/keyturn/test/rig"
	"github.com/keyturn/keyturn/test/storetest"
)

func TestNamesAndGroupsFollowTheProviderAndSubStays(t *testing.T) {
	onBoth(t, func(s *site) {
		corp := s.withCorp(object{"label": "Example <SSO>"})
		s.addGroup("corp/staff", "editor")
		b := s.browser().authorize("scope", "openid profile email groups")
		b.open(b.find(`href="([^"]+)">Sign in with Example &lt;SSO&gt;`))
		first := s.proved(corp.back(b, object{"groups": names("/staff", "a,b", "staff ")}).redeem(), "pwd", "fed")
		s.same("the scope asked for", corp.asked.Get("scope"), "openid profile email groups")
		s.same("her claims", idClaims(first, "preferred_username", "name", "email", "email_verified", "groups"),
			[]any{"grace", "Grace H", "grace@corp.example", true, names("corp/a%2Cb", "corp/staff", "corp/staff%20")})
		s.same("her roles", rig.Peek(first.Text("access_token"))["roles"], names("editor"))
		s.admin("PATCH", "/users/grace", object{"add_groups": names(s.addGroup("local"))})
		first = s.ok(s.refreshAsWeb(first))

		second := corp.tokens(object{"preferred_username": "gh", "name": nil, "email": "gh@corp.example", "email_verified": false, "groups": "board"})
		s.same("her claims", idClaims(second, "sub", "preferred_username", "name", "email", "email_verified", "groups"),
			[]any{idClaims(first, "sub")[0], "gh", nil, "gh@corp.example", false, names("corp/board", "local")})
		s.same("her token with the old groups is live", s.live(first.Text("access_token")), false)
		s.same("her other session's groups", rig.Peek(s.proved(s.refreshAsWeb(first), "pwd", "fed").Text("access_token"))["groups"], names("corp/board", "local"))

		taken := corp.tokens(object{"preferred_username": "ada", "email": "ada@example.org"})
		s.same("her claims, with the names of another", idClaims(taken, "sub", "preferred_username", "email"), []any{idClaims(first, "sub")[0], "gh", nil})
		s.login("ada")
		s.same("users", s.count("users"), 2)
	})
}

func TestAStateWorksOnceInItsBrowserAtItsProviderForAQuarterOfAnHour(t *testing.T) {
	onBoth(t, func(s *site) {
		const gone = "began in another browser"
		corp, other := s.withCorp(), s.upstream("other", "oidc", object{"create_users": true})
		b := corp.leave()
		back := corp.approve(b)
		s.browser().open(back).shows(400, gone)
		corp.leave().open(back).shows(400, gone)
		b.open(strings.Replace(back, corp.name, other.name, 1)).shows(400, gone)
		b.open("/signin/corp/callback?code=x").shows(400, gone)
		b.page = rig.Send(b.client, "GET", s.another()+back, "") // cookies know no ports
		s.same("signed in by another node", b.signedIn(), true)
		b.open(back).shows(400, gone)

		b = corp.leave()
		s.wait(15 * time.Minute)
		corp.back(b).shows(400, gone)
		s.wait(day)
		s.purge()
		s.same("rows of trips", s.count("flows"), 0)

		// A code that was given to one browser is of no use on the trip of another.
		thief := corp.leave()
		thief.open(strings.Split(corp.approve(corp.leave()), "&")[0]+"&state="+thief.result().Get("state")).shows(503, "try again later")
	})
}

func TestAWrongAnswerOfAProviderIsAnOutageAndChangesNothing(t *testing.T) {
	s := onSQLite(t)
	corp := s.withCorp()
	session := corp.tokens(object{"groups": names("staff")})
	away := func(b *browser, logged string) {
		t.Helper()
		b.shows(503, "try again later").at("Sign in")
		lines := strings.Split(strings.TrimSpace(s.log.String()), "\n")
		s.contains(strings.Join(lines[len(lines)-2:], "\n"), logged)
		s.same("signed in", b.signedIn(), false)
	}
	for logged, claims := range map[string]object{
		"has the iss":      {"iss": "https://other.example"},
		"another client":   {"aud": "other"},
		"meant for":        {"aud": names("keyturn", "other")},
		"is meant":         {"azp": "other"},
		"has expired":      {"exp": s.now().Unix() - 600},
		"compare the":      {"exp": nil},
		"not valid yet":    {"nbf": s.now().Unix() + 600},
		"nonce of another": {"nonce": "other"},
		"has the nonce":    {"nonce": nil},
		"has no sub":       {"sub": nil},
		"userinfo is not":  {"sub": "g-2"},
		"list of texts":    {"groups": []any{7}},
	} {
		away(corp.signIn(claims), logged)
	}
	b := corp.leave()
	away(b.open(corp.approve(b)+"&iss=https://other.example"), "came back with the iss")
	b = corp.leave()
	away(b.open(corp.approve(b)+"&iss=https://other.example&error=access_denied"), "came back with the iss")
	b = corp.leave()
	away(b.open(corp.approve(b)+"&error=server_error"), "server_error")
	for path, logged := range map[string]string{"/token": "the token endpoint", "/userinfo": "userinfo"} {
		corp.set(func() { corp.broken = path })
		away(corp.signIn(), logged)
	}
	corp.set(func() { corp.broken, corp.key = "", newKey(s) })
	away(corp.signIn(), "none of its keys")
	b = corp.leave()
	b.open(corp.approve(b)+"&error=access_denied").shows(403, "cancelled").signIn("ada").result()

	corp.host.Close()
	corp.change(object{"label": "Corp"}) // which forgets its discovery document
	away(corp.leave(), "the discovery document")
	s.same("her token is live", s.live(session.Text("access_token")), true)
	s.same("her groups", rig.Peek(s.ok(s.refreshAsWeb(session)).Text("access_token"))["groups"], names("corp/staff"))
	s.same("users", s.count("users"), 2)
}

func TestUserInfoFillsInWhatTheIDTokenLacks(t *testing.T) {
	s := onSQLite(t)
	corp := s.withCorp(object{"groups_claim": "/realm_access/roles"})
	corp.answer("/userinfo", object{"sub": "g-1", "name": "Other", "email": "g@corp.example", "realm_access": object{"roles": names("ops")}})
	s.same("her claims", idClaims(corp.tokens(object{"email": nil}), "name", "email", "email_verified", "groups"), []any{"Grace H", "g@corp.example", false, names("corp/ops")})
	corp.answer("/userinfo", object{"sub": "g-1", "email": "g@corp.example", "email_verified": true})
	s.same("her claims", idClaims(corp.tokens(object{"email_verified": nil}), "email", "email_verified"), []any{"grace@corp.example", false})
	corp.answer("/userinfo", object{"sub": "g-1", "email": "grace@corp.example", "email_verified": true, "name": "Other"})
	small := corp.tokens(object{"email_verified": nil, "name": nil, "realm_access": object{"roles": names()}})
	s.same("her claims", idClaims(small, "name", "email_verified"), []any{"Other", true})
}

func TestAFreshProofIsAskedOfTheProviderToo(t *testing.T) {
	s := onSQLite(t)
	corp := s.withCorp()
	for _, at := range []any{nil, s.now().Unix() - 300} {
		corp.back(corp.leave("prompt", "login", "login_hint", "grace"), object{"auth_time": at}).shows(403, "did not ask you to sign in again")
	}
	s.same("the request", []string{corp.asked.Get("prompt"), corp.asked.Get("max_age"), corp.asked.Get("login_hint")}, names("login", "0", "grace"))
	s.ok(corp.back(corp.leave("max_age", "7200"), object{"auth_time": s.now().Unix() - 3600}).redeem())
	s.same("the error", corp.leave("prompt", "none").result().Get("error"), "login_required")
	s.browser().authorize("idp_hint", "unknown").at("Sign in")
	corp.back(s.browser().authorize("kc_idp_hint", "corp")).result()
}

func TestAuthTimeIsWhenTheProviderLastCheckedTheUser(t *testing.T) {
	s := onSQLite(t)
	corp, now := s.withCorp(), s.now().Unix()
	for told, want := range map[any]int64{nil: now, now + 30: now, now - 60: now, now - 300: now - 300, now - 86400: now - 86400} {
		tokens := s.proved(s.refreshAsWeb(corp.tokens(object{"auth_time": told})), "pwd", "fed")
		s.same(fmt.Sprint("auth_time, if told ", told), []any{idClaims(tokens, "auth_time")[0], rig.Peek(tokens.Text("access_token"))["auth_time"]}, []any{want, want})
	}
	b := corp.signIn(object{"auth_time": now - 300})
	s.same("a code within max_age", b.authorize("max_age", "400", "prompt", "none").result().Has("code"), true)
	s.same("the error past it", b.authorize("max_age", "200", "prompt", "none").result().Get("error"), "login_required")
}

func TestAnOldSessionAtTheProviderChangesNoWayOfSigningIn(t *testing.T) {
	s := onSQLite(t)
	corp, old, fresh := s.withCorp(), object{"auth_time": s.now().Unix() - 3600}, object{"auth_time": s.now().Unix()}
	s.proved(corp.tokens(old), "pwd", "fed")
	b := corp.account(old).open("/account/factors").at("Sign in")
	corp.back(b.open(b.find(`href="(/signin/corp[^"]+)"`)), fresh).at("Protect your account")
	s.same("max_age", corp.asked.Get("max_age"), "0")

	s.admin("PATCH", "/clients/web", object{"require_mfa": true})
	corp.back(corp.signIn(old), old).shows(403, "did not ask you to sign in again")
	corp.back(corp.signIn(old), fresh).at("Protect your account")
}

func TestAProvidersGroupsAreItsAloneAndMakeNoAdmin(t *testing.T) {
	s := onSQLite(t)
	corp := s.withCorp()
	s.addGroup("admins", "keyturn:admin")
	tokens := corp.tokens(object{"groups": names("admins", "../admins"), "roles": names("keyturn:admin")})
	s.same("her roles", s.admin("GET", "/users/grace", nil).JSON["effective_roles"], names())
	s.same("her groups", idClaims(tokens, "groups"), []any{names("corp/../admins", "corp/admins")})
	for _, a := range []rig.Answer{
		s.try("POST", "/groups", object{"name": "corp/root", "roles": names("keyturn:admin")}),
		s.try("PATCH", "/groups/corp%2Fadmins", object{"add_roles": names("keyturn:admin")}),
		s.try("PATCH", "/users/ada", object{"add_groups": names("corp/admins")}),
		s.try("PATCH", "/users/grace", object{"remove_groups": names("corp/admins")}),
		s.try("POST", "/users", object{"username": "bob", "password": rig.Password, "groups": names("corp/admins")}),
	} {
		s.refused(a, 400, "invalid_request")
		s.contains(a.Body, "a provider's")
	}
	s.admin("PATCH", "/users/grace", object{"groups": names()})
	s.same("her groups", s.admin("GET", "/users/grace", nil).JSON["groups"], names("corp/../admins", "corp/admins"))
	s.addGroup("next/admins", "keyturn:admin")
	s.refused(s.try("POST", "/providers", object{"name": "next", "type": "oidc", "url": corp.issuer, "client_id": "x"}), 409, "name_taken")
	corp.signIn(object{"groups": numbered("g", 201)}).shows(403, "the limit is 200")

	s.admin("PATCH", "/clients/web", object{"allow_groups": names("corp/admins")})
	s.wait(2 * time.Second)
	corp.tokens(object{"groups": names("admins")})
	s.same("tokens outside the group", corp.signIn().redeemIfSentBack().Text("access_token"), "")
}

func TestSessionsEndWithTheirProviderOrItsLimit(t *testing.T) {
	onBoth(t, func(s *site) {
		corp := s.withCorp(object{"session_max": "1h"})
		_, local := s.login("ada")
		b := corp.signIn(object{"groups": names("staff")})
		tokens := s.ok(b.redeem())
		s.wait(59 * time.Minute)
		tokens = s.ok(s.refreshAsWeb(tokens))
		late := s.ok(b.authorize().redeem()) // a later session of the same sign-in lasts no longer
		s.wait(time.Minute)
		s.refused(s.refreshAsWeb(tokens), 400, "invalid_grant")
		s.refused(s.refreshAsWeb(late), 400, "invalid_grant")
		s.same("signed in", b.signedIn(), false)

		tokens = corp.tokens(object{"groups": names("staff")})
		corp.change(object{"disabled": true})
		s.wait(2 * time.Second)
		s.same("her token is live", s.live(tokens.Text("access_token")), false)
		s.refused(s.refreshAsWeb(tokens), 400, "invalid_grant")
		s.same("the button is there", strings.Contains(corp.leave().at("Sign in").page.Body, "/signin/corp"), false)
		corp.change(object{"disabled": false})
		tokens = s.ok(s.refreshAsWeb(tokens))

		uri, notices := s.listeningApp(200)
		s.admin("PATCH", "/clients/web", object{"backchannel_logout_uri": uri})
		s.admin("DELETE", "/providers/corp", nil)
		storetest.Eventually(s, "the app is told", func() bool { return notices.Load() > 0 })
		s.same("her sessions", list(s.admin("GET", "/users/grace/sessions", nil), "sessions"), nil)
		s.upstream("corp", "oidc")
		s.wait(2 * time.Second)
		s.same("her token is live", s.live(tokens.Text("access_token")), false)
		s.refused(s.refreshAsWeb(tokens), 400, "invalid_grant")
		s.same("her groups", s.admin("GET", "/users/grace", nil).JSON["groups"], names())
		s.same("identities and groups", s.count("identities")+s.count("user_groups"), 0)
		s.refresh(local)
	})
}

func TestAProvidersSecretIsSealedAndGoesOnlyWhereItWasGivenFor(t *testing.T) {
	s := onSQLite(t)
	corp := s.withCorp()
	corp.tokens()
	next := seal.Generate()
	s.restart(0, func(c *issuer.Config) { c.MasterKey = next + "\n" + c.MasterKey })
	s.admin("POST", "/master-key/rotate", object{"key_id": must(seal.Source{}.IDs(next))(s)[0]})
	backup := s.admin("GET", "/backup", nil).Body
	s.restart(0, func(c *issuer.Config) {
		c.MasterKey, c.DataDir = next, t.TempDir()
		must(issuer.Restore(t.Context(), *c, strings.NewReader(backup)))(t)
	})
	corp.tokens()
	s.same("users", s.count("users"), 2)
	all := s.log.String() + s.admin("GET", "/providers", nil).Body + s.admin("GET", "/audit", nil).Body
	for _, line := range rows(t, backup) {
		all += line + decodedFields(line)
	}
	s.same("a secret or a token is kept in the clear", strings.Contains(all, "secret+of") || strings.Contains(all, "its-access-token"), false)
	s.contains(s.try("PATCH", "/providers/corp", object{"url": "https://127.0.0.1:1"}).Body, "needs the secret to be given again")
	s.admin("DELETE", "/users/grace", nil)
	s.same("identities", s.count("identities"), 0)
}

func TestSettingsOfAProviderThatCannotWorkOrLetAnyoneInAreRefused(t *testing.T) {
	s := onSQLite(t)
	const shared = "https://login.microsoftonline.com/common/v2.0"
	for _, c := range []struct {
		why      string
		settings object
	}{
		{"whose to make", object{"type": "google", "url": "", "create_users": true}},
		{"whose to make", object{"type": "github", "url": "", "create_users": true}},
		{"whose to make", object{"type": "entra", "url": shared, "create_users": true}},
		{"whose to make", object{"url": "https://gitlab.com", "create_users": true}},
		{"--groups-claim needs", object{"type": "entra", "url": shared, "groups_claim": "groups"}},
		{"needs --type google", object{"url": "https://Accounts.Google.com"}},
		{"no other --allow rule", object{"allow_anyone": true, "allow_domains": names("corp.example")}},
		{"a whole domain", object{"allow_domains": names("*.example")}},
		{"a tenant's ID", object{"type": "entra", "url": shared, "allow_tenants": names("corp.example")}},
		{"for the type github", object{"allow_orgs": names("corp")}},
		{"https, or http on loopback", object{"url": "http://sso.example"}},
		{"without /.well-known/", object{"url": "https://sso.example/.well-known/openid-configuration"}},
		{"this issuer's own", object{"url": s.url + "/"}},
		{"needs the client ID", object{"client_id": ""}},
		{"the type must be", object{"type": "saml"}},
		{"own pages", object{"name": "factor"}},
		{"letters, digits", object{"name": "a/b"}},
		{"no certificate", object{"ca": "none"}},
	} {
		a := s.try("POST", "/providers", with(object{"name": "p", "type": "oidc", "url": "https://sso.example", "client_id": "id", "secret": "x"}, []object{c.settings}))
		s.refused(a, 400, "invalid_request")
		s.contains(a.Body, c.why)
	}
	s.admin("POST", "/providers", object{"name": "p", "type": "google", "client_id": "id", "secret": "x", "create_users": true, "allow_anyone": true})
	s.contains(s.try("PATCH", "/providers/p", object{"allow_anyone": false}).Body, "whose to make")
}

func TestATestOfAProviderNamesTheStepThatFails(t *testing.T) {
	s := onSQLite(t)
	corp, hub := s.upstream("corp", "oidc"), s.upstream("hub", "github")
	last := func(u *upstream) []any {
		a := s.admin("POST", "/providers/"+u.name+"/test", nil)
		steps := list(a, "steps")
		return []any{steps[len(steps)-1]["name"], a.JSON["ok"]}
	}
	for path, step := range map[string]string{"": "", "/.well-known/openid-configuration": "discovery", "/keys": "keys", "/token": "client credentials"} {
		corp.set(func() { corp.broken = path })
		s.same("the last step", last(corp), []any{cmp.Or(step, "redirect URI"), step == ""})
	}
	corp.set(func() { corp.broken = "" })
	s.same("the last step", last(hub), []any{"redirect URI", true})
	for _, u := range []*upstream{corp, hub} {
		u.change(object{"secret": "wrong"})
		s.same("the last step", last(u), []any{"client credentials", false})
	}
}
