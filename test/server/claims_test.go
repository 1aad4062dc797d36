package server

import (
	"maps"
	"slices"
	"testing"
	"time"

	"github.com/keyturn/keyturn/test/rig"
)

func (s *site) userInfo(tokens rig.Answer) object {
	s.Helper()
	return s.ok(rig.Get(s.url+"/oauth/userinfo", "Authorization", "Bearer "+tokens.Text("access_token"))).JSON
}

func without(claims object, names ...string) object {
	maps.DeleteFunc(claims, func(name string, _ any) bool { return slices.Contains(names, name) })
	return claims
}

// aboutUser is an ID token without what every ID token has.
func aboutUser(tokens rig.Answer) object {
	return without(rig.Peek(tokens.Text("id_token")), "iss", "sub", "aud", "exp", "iat", "jti", "sid", "auth_time", "acr", "amr", "at_hash", "token_use", "alg", "kid", "typ")
}

func (s *site) withFullProfile(client ...object) *browser {
	b := s.withWeb(client...)
	s.admin("PATCH", "/users/ada", object{"given_name": "Ada", "family_name": "Lovelace", "picture": "https://a.example/a.png?s=1&t=2", "locale": "en_GB",
		"phone": "+44 20", "tenant": "north", "roles": names("editor"), "claims": object{"plan": object{"seats": 1 << 60}},
		"groups": names(s.addGroup("k8s/ops", "pager"), s.addGroup("staff"))})
	return b.authorize().signIn("ada")
}

func TestEachScopeRevealsItsClaimsAndNoMore(t *testing.T) {
	s := onSQLite(t)
	b := s.withFullProfile()
	s.admin("PATCH", "/clients/web", object{"add_scopes": names("phone")})
	for scope, want := range map[string]object{
		"": {},
		"profile": {"preferred_username": "ada", "name": "Ada Lovelace", "given_name": "Ada", "family_name": "Lovelace",
			"picture": "https://a.example/a.png?s=1&t=2", "locale": "en-GB"},
		"email":  {"email": "ada@example.org", "email_verified": false},
		"phone":  {"phone_number": "+44 20", "phone_number_verified": false},
		"groups": {"groups": names("k8s/ops", "staff")},
		"roles":  {"roles": names("editor", "pager")},
	} {
		tokens := s.ok(b.authorize("scope", "openid "+scope, "claims", `{"id_token": {"email": {"essential": true}, "groups": null}, "userinfo": {"name": null}}`).redeem())
		s.same("the ID token for "+scope, aboutUser(tokens), want)
		s.same("userinfo for "+scope, without(s.userInfo(tokens), "sub"), want)
		s.same("groups in the access token for "+scope, rig.Peek(tokens.Text("access_token"))["groups"], want["groups"])
	}
	s.same("the scope when none is named", s.ok(b.authorize("scope", "").redeem()).Text("scope"), "profile email phone")

	s.admin("PATCH", "/users/ada", object{"groups": names(), "roles": names()})
	s.same("empty lists", aboutUser(s.ok(b.authorize("scope", "openid groups roles").redeem())), object{"groups": names(), "roles": names()})
}

func TestScopeOfAnEarlierClientThatIsNamedRolesStaysItsOwn(t *testing.T) {
	s := onSQLite(t)
	s.addUser("ada")
	s.addClient("svc", object{"scopes": names("roles")})
	s.same("a service's scope", rig.Peek(s.service("svc"))["scope"], "roles")
	s.admin("PATCH", "/clients/app", object{"scopes": names("read", "roles")})
	s.same("the scope", s.ok(rig.Login(s.url, "ada")).Text("scope"), "read")
	must(s.db().Exec(t.Context(), `UPDATE clients SET knows_groups = FALSE`))(t) // as the migration leaves it
	s.admin("PATCH", "/clients/app", object{"name": "App"})
	s.same("the scope of an earlier client", s.ok(rig.Login(s.url, "ada")).Text("scope"), "read roles")
}

func TestClaimsParameterNamesTheUserOrMakesADemand(t *testing.T) {
	s := onSQLite(t)
	b := s.withWeb().authorize().signIn("ada")
	naming := func(name string) string {
		return text(object{"id_token": object{"sub": object{"value": s.admin("GET", "/users/"+name, nil).Text("id")}}})
	}
	s.addUser("bob")
	s.ok(b.authorize("claims", naming("ada")).redeem())
	s.same("the error when another signs in", b.authorize("claims", naming("bob")).signIn("ada").result().Get("error"), "login_required")
	for claims, want := range map[string]string{`[]`: "invalid_request", `{"userinfo": 1}`: "invalid_request", `{"id_token": {"sub": {"value": 1}}}`: "invalid_request",
		`{"id_token": {"acr": {"essential": true, "values": ["gold"]}}}`: "unmet_authentication_requirements", `{"id_token": {"acr": {"values": ["gold"]}}, "other": 1}`: ""} {
		s.same("the error for "+claims, b.authorize("claims", claims).result().Get("error"), want)
	}
}

func TestMappedClaimsAreWhereOtherIssuersAppsLook(t *testing.T) {
	onBoth(t, func(s *site) {
		const hasura = "/https:~1~1hasura.io~1jwt~1claims/"
		b := s.withFullProfile(object{"grants": names("authorization_code", "refresh_token", "client_credentials"),
			"id_claims": names("https://example.org/roles=roles", "groups=groups:k8s/", "org=tenant", "nick=claims.none"),
			"access_claims": names("/realm_access/roles=roles", hasura+"x-hasura-user-id=sub", hasura+`x-hasura-default-role="a=b"`,
				"mail=email", "/app/plan=claims.plan", "tid=null")})
		tokens := s.ok(b.authorize("scope", "openid groups").redeem())
		want := object{"https://example.org/roles": names("editor", "pager"), "groups": names("k8s/ops"), "org": "north"}
		s.same("the ID token", aboutUser(tokens), want)
		s.same("userinfo", without(s.userInfo(tokens), "sub"), want)

		standard := names("iss", "sub", "aud", "exp", "iat", "jti", "sid", "ver", "token_use", "client_id", "scope", "roles", "groups", "plan",
			"auth_time", "acr", "amr", "alg", "kid", "typ")
		access := rig.Peek(tokens.Text("access_token"))
		sub := access["sub"]
		s.same("the access token", without(access, standard...), object{"realm_access": object{"roles": names("editor", "pager")}, "mail": "ada@example.org",
			"https://hasura.io/jwt/claims": object{"x-hasura-user-id": sub, "x-hasura-default-role": "a=b"}, "app": object{"plan": object{"seats": float64(1 << 60)}}})
		s.contains(s.introspect("web", tokens.Text("access_token")).Body, `"app":{"plan":{"seats":1152921504606846976}}`)
		s.same("a service token", without(rig.Peek(s.service("web")), standard...),
			object{"https://hasura.io/jwt/claims": object{"x-hasura-user-id": "web", "x-hasura-default-role": "a=b"}})

		active := func() any { return s.introspect("web", tokens.Text("access_token")).JSON["active"] }
		s.admin("PATCH", "/users/ada", object{"locale": "de"})
		s.same("active after a change that it does not show", active(), true)
		s.admin("PATCH", "/users/ada", object{"email": "ada@example.net"})
		s.same("active with the old address", active(), false)
		tokens = s.ok(s.refreshAsWeb(tokens))
		s.admin("PATCH", "/clients/web", object{"access_claims": names()})
		s.wait(2 * time.Second)
		s.same("active with the old mapping", active(), false)
	})
}

func TestPreviewShowsWhatASignInGivesOrWhyItGivesNothing(t *testing.T) {
	s := onSQLite(t)
	b := s.withFullProfile(object{"id_claims": names("org=tenant"), "access_claims": names("/realm_access/roles=roles"), "audiences": names(orders)})
	preview := func(more ...object) object {
		return s.admin("POST", "/tokens/preview", with(object{"client_id": "web", "user": "ada"}, more)).JSON
	}
	sessions, shown := s.count("sessions"), preview(object{"scope": "openid profile groups other"})
	s.same("sessions", s.count("sessions"), sessions)
	tokens := s.ok(b.authorize("scope", "openid profile groups other").redeem())
	for _, kind := range names("access_token", "id_token") {
		s.same("the "+kind, without(shown[kind].(object), "jti", "sid"), without(rig.Peek(tokens.Text(kind)), "jti", "sid", "at_hash", "alg", "kid", "typ"))
	}
	s.same("the verdict", []any{shown["allowed"], shown["notes"]}, []any{true, names("the client may not have these scopes: other")})
	s.contains(text(preview()["notes"]), "not verified")

	s.addClient("svc")
	for _, c := range []struct {
		change, ask object
		reason      string
	}{
		{nil, object{"client_id": "svc"}, "no grant by which a user signs in"},
		{nil, object{"resource": "https://other.example"}, "not one of this client's audiences"},
		{object{"add_scopes": names("keyturn:admin")}, object{"scope": "keyturn:admin"}, "needs a user with that role"},
		{object{"allow_groups": names(s.addGroup("board"))}, nil, "may use this client: board"},
		{object{"disabled": true}, nil, "disabled"},
	} {
		s.admin("PATCH", "/clients/web", with(object{}, []object{c.change}))
		shown := preview(c.ask)
		s.contains(text(shown["reason"]), c.reason)
		s.same("the rest", []any{shown["allowed"], shown["access_token"], shown["id_token"]}, []any{false, nil, nil})
	}
	s.admin("POST", "/users/ada/block", nil)
	s.same("the reason", preview(object{"client_id": "app"})["reason"], "the user is blocked")
	s.same("audited refusals", len(s.events("access.refused")), 0)
}

func TestUserWithoutAPasswordCannotLogInAndNoImportGivesOne(t *testing.T) {
	s := onSQLite(t)
	s.admin("POST", "/users", object{"username": "ada", "no_password": true})
	s.refused(s.try("POST", "/users", object{"username": "cy"}), 400, "invalid_password")
	s.imports("", "username,password_hash\nada,"+importedBcrypt+"\n", 0, 1, 0)
	for _, password := range names(rig.Password, "!") {
		s.refused(s.auth("login", object{"username": "ada", "password": password}), 401, "invalid_credentials")
	}
	s.admin("POST", "/users/ada/password", object{"password": rig.Password})
	_, refresh := s.login("ada")
	s.admin("DELETE", "/users/ada/password", nil)
	s.refused(rig.Refresh(s.url, refresh), 400, "invalid_grant")
	s.refused(rig.Login(s.url, "ada"), 400, "invalid_grant")
}

func TestAPreviewsNotesCountTheClientsDefaultScopes(t *testing.T) {
	s := onSQLite(t)
	s.withWeb()
	s.admin("PATCH", "/users/ada", object{"groups": names(s.addGroup("staff"))})
	notes := func() any {
		return s.admin("POST", "/tokens/preview", object{"client_id": "web", "user": "ada", "scope": "openid"}).JSON["notes"]
	}
	s.same("the notes", notes(), names("the claim groups comes only if the app asks for the scope groups"))
	s.admin("PATCH", "/clients/web", object{"default_scopes": names("groups", "email")})
	s.same("the notes with default scopes", notes(), names("the e-mail address is not verified, and some apps refuse that"))
}
