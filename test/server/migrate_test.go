package server

import (
	"crypto/sha256"
	"crypto/x509"
	"encoding/base32"
	"encoding/base64"
	"encoding/json"
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/go-jose/go-jose/v4"
	"github.com/go-webauthn/webauthn/protocol/webauthncbor"

	"github.com/keyturn/keyturn/issuer"
	"github.com/keyturn/keyturn/test/rig"
	"github.com/keyturn/keyturn/test/slapd"
)

const adaID, serviceID = "6d0c2f4e-51b7-4c0a-8f59-3e1f0a9b7c01", "6d0c2f4e-51b7-4c0a-8f59-3e1f0a9b7c02"

func realmUser(name string, more ...object) object {
	return with(object{"username": name, "enabled": true, "emailVerified": true, "credentials": []object{{"type": "password", "value": rig.Password}}}, more)
}

func realmClient(id string, more ...object) object {
	return with(object{"clientId": id, "secret": rig.Secret, "redirectUris": names(callback), "directAccessGrantsEnabled": true}, more)
}

func holding(credential object) object {
	return object{"credentials": []object{{"type": "password", "value": rig.Password}, credential}}
}

func otpCredential(kind, seed string) object {
	return object{"type": "otp", "secretData": text(object{"value": seed}), "credentialData": text(object{"subType": kind, "digits": 6, "period": 30, "algorithm": "HmacSHA1"})}
}

func (s *site) migrate(realm object) rig.Answer {
	s.Helper()
	return s.admin("POST", "/migrate/keycloak", with(object{"realm": "acme"}, []object{realm}))
}

// noted returns the names in the report's note of a kind whose text has part.
func noted(report rig.Answer, kind, part string) any {
	for _, note := range list(report, "notes") {
		if note["kind"] == kind && strings.Contains(note["text"].(string), part) {
			return note["names"]
		}
	}
	return nil
}

func (s *site) passwordGrant(client, name string, pairs ...string) rig.Answer {
	return rig.PostForm(s.url+"/oauth/token", rig.Form(append(pairs, "grant_type", "password", "username", name, "password", rig.Password)...), "Authorization", basic(client, rig.Secret))
}

func mapper(kind string, config object) object {
	return object{"name": kind, "protocolMapper": "oidc-" + kind + "-mapper", "config": with(object{"access.token.claim": "true"}, []object{config})}
}

func TestAMigratedClientsTokensCarryWhatKeycloaksDid(t *testing.T) {
	onBoth(t, func(s *site) {
		realm := object{
			"roles": object{"realm": []object{{"name": "boss", "composites": object{"realm": names("staff", "boss"), "client": object{"api": names("write")}}}},
				"client": object{"api": []object{{"name": "write", "composites": object{"client": object{"api": names("read")}}}}}},
			"groups":        []object{{"name": "eng", "realmRoles": names("builder"), "subGroups": []object{{"name": "ops", "clientRoles": object{"narrow": names("admin")}}}}},
			"scopeMappings": []object{{"client": "narrow", "roles": names("staff")}},
			"clients": []object{realmClient("narrow", object{"fullScopeAllowed": false}), realmClient("web", object{"serviceAccountsEnabled": true, "protocolMappers": []object{
				mapper("group-membership", object{"claim.name": "teams", "full.path": true}),
				mapper("usermodel-attribute", object{"claim.name": `a\.b.level`, "user.attribute": "level", "jsonType.label": "int"}),
				mapper("hardcoded-claim", object{"claim.name": "sub", "claim.value": "root"}),
				mapper("audience", object{"included.custom.audience": orders})}})},
			"users": []object{
				realmUser("ada", object{"id": adaID, "firstName": "Ada", "lastName": "L", "email": "ada@example.org", "realmRoles": names("boss"), "groups": names("/eng/ops"),
					"attributes": object{"level": names("7"), "salary": names("high")}}),
				realmUser("al", object{"credentials": []object{{"type": "password", "value": "al"}}}),
				{"id": serviceID, "username": "service-account-web", "enabled": true, "serviceAccountClientId": "web", "clientRoles": object{"api": names("read")}}},
		}
		s.admin("GET", "/users", nil)
		before := s.footprint()
		dry := s.admin("POST", "/migrate/keycloak?dry_run=true", with(object{"realm": "acme"}, []object{realm}))
		s.same("the store after a dry run", s.footprint(), before)
		report := s.migrate(realm)
		s.same("the report", without(report.JSON, "dry_run"), without(dry.JSON, "dry_run"))
		s.same("the mapper that was refused", noted(report, "left_behind", "only the issuer may set"), names("web: hardcoded-claim"))

		roles := func(of ...string) object { return object{"roles": of} }
		tokens := s.ok(s.passwordGrant("web", "ada"))
		s.same("her claims", accessClaims(tokens, "sub", "azp", "typ", "aud", "scope", "preferred_username", "name", "email", "email_verified", "teams", "a.b", "realm_access", "resource_access"),
			[]any{adaID, "web", "Bearer", names(orders, "api", "narrow"), "profile email", "ada", "Ada L", "ada@example.org", true, names("/eng/ops"), object{"level": 7},
				roles("boss", "staff", "builder"), object{"api": roles("write", "read"), "narrow": roles("admin")}})
		s.same("an attribute without a mapper is in the token", strings.Contains(text(rig.Peek(tokens.Text("access_token"))), "high"), false)
		s.same("her claims without full scope", accessClaims(s.ok(s.passwordGrant("narrow", "ada")), "roles", "realm_access", "resource_access"),
			[]any{names("staff", "narrow::admin"), roles("staff"), object{"narrow": roles("admin")}})
		s.same("the service's claims", accessClaims(rig.Service(s.url, "web"), "sub", "preferred_username", "resource_access"), []any{serviceID, "service-account-web", object{"api": roles("read")}})
		s.ok(s.auth("login", object{"username": "al", "password": "al"}))

		before = s.footprint()
		s.same("the users of a second run", s.migrate(realm).JSON["users"], object{"brought": 0, "there": 2})
		s.same("the store after a second run", s.footprint(), before)
		s.applies("", s.admin("GET", "/export", nil).Body)
	})
}

func TestMigratedAndImportedUsersKeepTheirFactors(t *testing.T) {
	for _, path := range []string{"/migrate/keycloak", "/users/import"} {
		t.Run(path, func(t *testing.T) {
			onBoth(t, func(s *site) {
				const seed = "twenty characters ok"
				k := s.newPasskey()
				point := must(k.key.PublicKey.Bytes())(s)
				public := must(webauthncbor.Marshal(map[int]any{1: 2, 3: -7, -1: 1, -2: point[1:33], -3: point[33:]}))(s)
				k.handle = b64([]byte(adaID))
				s.admin("POST", path, object{"realm": "acme", "users": []object{
					realmUser("ada", object{"id": adaID}, holding(object{"type": "webauthn-passwordless",
						"credentialData": text(object{"credentialId": base64.StdEncoding.EncodeToString([]byte(k.id)), "credentialPublicKey": b64(public)})})),
					realmUser("bob", object{"totp": true}, holding(otpCredential("totp", seed))),
					realmUser("cy", holding(otpCredential("hotp", seed))), realmUser("dee", holding(object{"type": "recovery-authn-codes"})),
					realmUser("eve", holding(object{"type": "sms"}))}})
				s.proved(s.auth("login", object{"passkey": k.shown()}), "phr", "hwk", "user", "mfa")
				s.refused(s.loginWith("bob", ""), 401, "otp_required")
				s.ok(s.loginWith("bob", (&phone{site: s, secret: base32.StdEncoding.EncodeToString([]byte(seed))}).code()))
				for _, name := range names("cy", "dee", "eve") {
					s.refused(s.loginWith(name, ""), 401, "invalid_credentials")
				}
				for _, line := range rows(t, s.admin("GET", "/backup", nil).Body) {
					s.same("the seed is in the clear", strings.Contains(decodedFields(line), "secret="), false)
				}
			}, onLocalhost)
		})
	}
}

func TestAnImportMakesNoOneFactorUserOfATwoFactorOne(t *testing.T) {
	s := onSQLite(t)
	file := "username,password,TwoFactorEnabled,otp_secret\nada,%[1]s,False,\nbob,%[1]s,True,\ncy,%[1]s,0,JBSWY3DPEHPK3PXP\n"
	a := s.imports("", fmt.Sprintf(file, rig.Password), 1, 2, 2)
	s.contains(a.Body, "--column TwoFactorEnabled=blocked or =ignore")
	s.same("the report quotes a seed", strings.Contains(a.Body, "JBSW"), false)
	s.imports("", `[{"email": "dee@example.org", "mfa_factors": [{"totp": {"secret": "JBSWY3DPEHPK3PXP"}}]}]`, 0, 1, 1)

	s.imports("", "username\nfay\n", 1, 0, 0)
	withApp := holding(otpCredential("totp", "twenty characters ok"))
	s.contains(s.admin("POST", "/users/import", []object{realmUser("ada", withApp), realmUser("fay", withApp)}).Body, "in the store without one")
	s.refused(s.loginWith("fay", ""), 401, "otp_required")
}

func steps(alias string, pairs ...string) object {
	var executions []object
	for pair := range slices.Chunk(pairs, 2) {
		name, isFlow := strings.CutPrefix(pair[0], "flow ")
		executions = append(executions, object{map[bool]string{true: "flowAlias", false: "authenticator"}[isFlow]: name, "requirement": pair[1]})
	}
	return object{"id": alias, "alias": alias, "authenticationExecutions": executions}
}

var realmFlows = []object{
	steps("browser", "auth-username-password-form", "REQUIRED", "auth-spnego", "DISABLED", "flow 2fa", "CONDITIONAL"),
	steps("2fa", "conditional-user-configured", "REQUIRED", "auth-otp-form", "ALTERNATIVE"),
	steps("direct grant", "direct-grant-validate-password", "REQUIRED"),
	steps("strict", "auth-username-password-form", "REQUIRED", "flow 2fa", "REQUIRED"),
	steps("by role", "auth-username-password-form", "REQUIRED", "conditional-user-role", "REQUIRED"),
	steps("key", "auth-username-password-form", "REQUIRED", "webauthn-authenticator", "REQUIRED", "auth-otp-form", "ALTERNATIVE"),
	steps("passkey", "webauthn-authenticator-passwordless", "ALTERNATIVE", "auth-cookie", "ALTERNATIVE"),
	steps("ignored", "identity-provider-redirector", "REQUIRED", "auth-username-password-form", "ALTERNATIVE"),
	steps("only upstream", "identity-provider-redirector", "REQUIRED"),
}

func TestWhatCannotBeCarriedOverArrivesBarredOrAskedForTheSame(t *testing.T) {
	s := onSQLite(t)
	flow := func(name string) object { return object{"authenticationFlowBindingOverrides": object{"browser": name}} }
	must := func(action string) object { return object{"requiredActions": names(action)} }
	report := s.migrate(object{"verifyEmail": true, "authenticationFlows": realmFlows, "requiredActions": []object{{"alias": "OFF", "enabled": false}},
		"clientScopes": []object{{"name": "pay"}, {"name": "read"}}, "scopeMappings": []object{{"clientScope": "pay", "roles": names("payer")}},
		"clients": []object{realmClient("web", object{"optionalClientScopes": names("pay", "read")}), realmClient("strict", flow("strict")), realmClient("role", flow("by role")), realmClient("upstream", flow("only upstream")),
			realmClient("key", flow("key")), realmClient("passkey", flow("passkey")), realmClient("ignored", flow("ignored")),
			realmClient("x509", object{"clientAuthenticatorType": "client-x509"}), realmClient("signed", object{"clientAuthenticatorType": "client-jwt"}),
			realmClient("pairwise", object{"protocolMappers": []object{mapper("sha256-pairwise-sub", nil)}}), realmClient("off", object{"enabled": false}),
			realmClient("wild", object{"redirectUris": names("*", "https://wild.example*", "/x/*", "https://wild.example/app/*")})},
		"users": []object{realmUser("ada", must("OFF")), realmUser("temp", must("UPDATE_PASSWORD")), realmUser("enrol", must("CONFIGURE_TOTP")), realmUser("terms", must("TERMS_AND_CONDITIONS")),
			realmUser("unverified", object{"emailVerified": false}), realmUser("off", object{"enabled": false}), realmUser("far", object{"federationLink": "gone"})}})
	for name, code := range map[string]string{"temp": "password_change_required", "enrol": "enrolment_required", "terms": "invalid_credentials",
		"unverified": "invalid_credentials", "off": "invalid_credentials", "far": "invalid_credentials"} {
		s.refused(s.loginWith(name, ""), 401, code)
	}
	s.same("those who have yet to accept the terms", noted(report, "barred", "TERMS_AND_CONDITIONS"), names("terms"))
	s.contains(s.admin("GET", "/users/terms", nil).Body, "they have yet to do TERMS_AND_CONDITIONS")
	s.ok(s.passwordGrant("web", "ada", "scope", "read"))
	s.refused(s.passwordGrant("web", "ada", "scope", "pay"), 400, "invalid_scope")
	s.contains(s.passwordGrant("strict", "ada").Body, "second factor")
	for _, id := range names("role", "upstream", "key", "passkey", "ignored", "x509", "signed", "pairwise", "off") {
		s.same(id+" is disabled", s.admin("GET", "/clients/"+id, nil).JSON["disabled"], true)
	}
	wild := s.admin("GET", "/clients/wild", nil).JSON
	s.same("its redirects", []any{wild["redirect_uris"], wild["redirect_prefixes"]}, []any{names(), names("https://wild.example/app/")})
	s.same("those to tighten", noted(report, "check", "worth tightening"), names("wild: https://wild.example/app/*"))
}

func TestAMigrationGivesNoMoreThanKeycloakDidOrSaysSo(t *testing.T) {
	s := onSQLite(t)
	realm := object{"permanentLockout": true, "webAuthnPolicyAcceptableAaguids": names(adaID), "offlineSessionIdleTimeout": 3600,
		"groups": []object{{"name": "a", "subGroups": []object{{"name": "b", "realmRoles": names("boss")}}}, {"name": "a/b"}},
		"clients": []object{realmClient("web", object{"implicitFlowEnabled": true}), realmClient("bare", object{"defaultClientScopes": names("profile"),
			"attributes":      object{"client.use.lightweight.access.token.enabled": "true"},
			"protocolMappers": []object{mapper("hardcoded-claim", object{"claim.name": "a", "claim.value": "b", "id.token.claim": "false", "userinfo.token.claim": "true"})}})},
		"users": []object{realmUser("bob", object{"realmRoles": names("offline_access")}), realmUser("ada", object{"groups": names("/a/b"), "realmRoles": names("staff"),
			"attributes": object{"phoneNumber": names("+441632960001"), "phoneNumberVerified": names("true")}})}}
	for range 2 {
		report := s.migrate(realm)
		for part, want := range map[string][]string{"without the role offline_access": {"ada"}, "--session-idle 1h": {}, "lightweight": {"bare"}, "for userinfo": {"hardcoded-claim"}} {
			s.same(part, noted(report, "check", part), want)
		}
		for part, want := range map[string][]string{"permanent lockout": {}, "authenticator models": {}, "implicit flow": {"web"}, "of the group /a/b": {"ada"}} {
			s.same(part, noted(report, "left_behind", part), want)
		}
	}
	s.admin("PATCH", "/users/ada", object{"phone": "+441632960002"})
	s.same("her claims", accessClaims(s.ok(s.passwordGrant("web", "ada", "scope", "phone")), "roles", "phone_number", "phone_number_verified"), []any{names("staff"), "+441632960001", true})
	s.same("her roles at a client that maps none", accessClaims(s.ok(s.passwordGrant("bare", "ada")), "roles", "realm_access"), []any{nil, nil})
}

func TestARealmsOwnDemandsHoldAtTheClientOfANewStoreToo(t *testing.T) {
	s := onSQLite(t)
	s.migrate(object{"authenticationFlows": realmFlows, "browserFlow": "strict", "users": []object{realmUser("ada")}})
	s.refused(s.loginWith("ada", ""), 401, "enrolment_required")
	s.migrate(object{"authenticationFlows": realmFlows, "directGrantFlow": "by role"})
	s.same("app is disabled", s.admin("GET", "/clients/app", nil).JSON["disabled"], true)
}

func TestNoExportMakesAnAdmin(t *testing.T) {
	s := onSQLite(t)
	s.addGroup("/admins", "keyturn:admin")
	s.migrate(object{"roles": object{"realm": []object{{"name": "boss", "composites": object{"realm": names("keyturn:admin")}}}},
		"groups":       []object{{"name": "admins"}, {"name": "root", "realmRoles": names("keyturn:admin ")}},
		"clientScopes": []object{{"name": "keyturn:admin"}},
		"clients": []object{realmClient("web", object{"serviceAccountsEnabled": true, "defaultClientScopes": names("keyturn:admin")}), realmClient("operator"), realmClient("admin-cli"),
			realmClient("app", object{"secret": "short"}), realmClient("aud", object{"protocolMappers": []object{mapper("audience", object{"included.custom.audience": s.url + "/admin"})}})},
		"users": []object{realmUser("ada", object{"realmRoles": names("boss", "keyturn:admin", "web::admin"), "groups": names("/admins", "/root"),
			"clientRoles": object{"keyturn": names("admin"), "realm-management": names("realm-admin")}})}})
	s.same("her roles", s.admin("GET", "/users/ada", nil).JSON["effective_roles"], names("boss", "keyturn::admin"))
	s.refused(rig.Service(s.url, "web", "scope", "keyturn:admin"), 400, "invalid_scope")
	s.refused(s.passwordGrant("operator", "ada"), 400, "unauthorized_client")
	for _, id := range names("admin-cli", "aud") {
		s.refused(s.try("GET", "/clients/"+id, nil), 404, "client_not_found")
	}
	s.wait(3 * time.Second)
	s.ok(rig.Login(s.url, "ada", "client_secret", "short"))
}

func TestMigratedLinksLeadToTheSameUsers(t *testing.T) {
	s := onSQLite(t)
	corp := s.upstream("corp", "oidc")
	s.admin("DELETE", "/providers/corp", nil)
	s.upstream("taken", "oidc")
	provider := func(alias string, more ...object) object {
		return with(object{"alias": alias, "providerId": "oidc", "config": object{"issuer": corp.issuer, "clientId": "keyturn", "clientSecret": upstreamSecret}}, more)
	}
	link := func(alias string) object { return object{"identityProvider": alias, "userId": "g-1"} }
	report := s.migrate(object{"clients": []object{realmClient("web")},
		"identityProviders": []object{provider("corp"), provider("taken"), provider("saml", object{"providerId": "saml"}), provider("after", object{"postBrokerLoginFlowAlias": "otp"})},
		"users":             []object{realmUser("ada", object{"id": adaID, "federatedIdentities": []object{link("corp"), link("taken"), link("saml")}})}})
	s.same("her claims", idClaims(corp.tokens(), "sub", "preferred_username"), []any{adaID, "ada"})
	s.same("links", s.count("identities"), 1)
	s.same("the notes", []any{noted(report, "failed", "exists already"), noted(report, "left_behind", "type saml"), noted(report, "barred", "a flow ran")}, []any{names("taken"), names("saml"), names("after")})
}

func TestKeycloaksKeyGoesOnSigningAtItsPaths(t *testing.T) {
	s, key := onSQLite(t), newKey(t)
	sum := sha256.Sum256(must(x509.MarshalPKIXPublicKey(key.Public()))(t))
	private := base64.StdEncoding.EncodeToString(must(x509.MarshalPKCS8PrivateKey(key))(t))
	s.same("a path of Keycloak's without the flag", rig.Get(s.url+"/protocol/openid-connect/certs").Status, 404)
	s.restart(0, func(c *issuer.Config) {
		c.DataDir, c.Issuer, c.KeycloakPaths = t.TempDir(), s.url+"/realms/acme", true
		must(issuer.Init(t.Context(), *c))(t)
		for range 2 {
			a := s.ok(s.command("POST", "/migrate/keycloak", object{"realm": "acme", "users": []object{realmUser("ada")},
				"clients":    []object{realmClient("web", object{"webOrigins": names("+")})},
				"components": object{"org.keycloak.keys.KeyProvider": []object{{"providerId": "ecdsa-generated", "config": object{"ecdsaPrivateKey": names(private)}}}}}))
			s.same("the report has the key", strings.Contains(a.Body, private), false)
		}
	})
	post := func(path string, pairs ...string) rig.Answer {
		return rig.PostForm(s.cfg.Issuer+"/protocol/openid-connect"+path, rig.Form(pairs...), "Authorization", basic("web", rig.Secret), "Origin", "https://web.example")
	}
	tokens := s.ok(post("/token", "grant_type", "password", "username", "ada", "password", rig.Password, "scope", "openid"))
	s.same("the kid", kid(tokens.Text("access_token")), b64(sum[:]))
	s.contains(rig.Get(s.cfg.Issuer+"/protocol/openid-connect/certs").Body, b64(sum[:]))
	s.same("CORS", []string{tokens.Header.Get("Access-Control-Allow-Origin"), tokens.Header.Get("Access-Control-Allow-Credentials")}, names("https://web.example", "true"))
	var payload struct{ Exp int64 }
	must(0, json.Unmarshal(must(base64.RawURLEncoding.DecodeString(strings.Split(tokens.Text("refresh_token"), ".")[1]))(t), &payload))(t)
	s.same("the refresh token's end", []any{payload.Exp - s.now().Unix(), tokens.JSON["refresh_expires_in"]}, []int{1800, 1800})

	tokens = s.ok(post("/token", "grant_type", "refresh_token", "refresh_token", tokens.Text("refresh_token")))
	s.same("active", post("/token/introspect", "token", tokens.Text("refresh_token")).JSON["active"], true)
	s.refused(post("/logout", "refresh_token", "ktr_none"), 400, "invalid_grant")
	s.same("the status", post("/logout", "refresh_token", tokens.Text("refresh_token")).Status, 204)
	s.same("active", post("/token/introspect", "token", tokens.Text("access_token")).JSON["active"], false)

	old := func(typ string) rig.Answer { // as Keycloak signed it before the move
		hint := s.sign(key, (&jose.SignerOptions{}).WithHeader("kid", b64(sum[:])), object{"iss": s.cfg.Issuer, "typ": typ, "aud": names("web", "api"), "azp": "web", "sid": "theirs"})
		return rig.Get(s.cfg.Issuer + "/protocol/openid-connect/logout?" + rig.Form("id_token_hint", hint, "post_logout_redirect_uri", callback))
	}
	s.contains(old("ID").Body, "Sign out?")
	s.same("the status for an access token", old("Bearer").Status, 400)
	s.refused(rig.PostForm(s.cfg.Issuer+"/protocol/openid-connect/token", "grant_type=password&client_id=web"), 401, "invalid_client")
}

func TestABrokenExportWritesNothing(t *testing.T) {
	s := onSQLite(t)
	s.admin("GET", "/users", nil)
	before, realm := s.footprint(), text(object{"realm": "acme", "clients": []object{realmClient("web")}})+text(realmUser("ada"))
	for body, why := range map[string]string{realm + `{"username": "b`: "cut short", realm + "]": "malformed", realm + "\"\xff\"": "not UTF-8", `{"realm": "a", "clients": 7}`: "has the wrong type",
		"[]": "wrong type", "{}": "does not name one", "": "empty", realm + `"` + strings.Repeat("x", 34<<20): "32 MiB"} {
		s.contains(s.try("POST", "/migrate/keycloak", body).Body, why)
	}
	s.same("the store", s.footprint(), before)
}

func TestAUserWhoCameOnlyThroughAProviderStaysTiedToIt(t *testing.T) {
	s := onSQLite(t)
	links := []object{{"identityProvider": "saml", "userId": "1"}, {"identityProvider": "corp", "userId": "1"}}
	s.migrate(object{"identityProviders": []object{{"alias": "saml", "providerId": "saml"}, {"alias": "corp", "providerId": "oidc", "config": object{"issuer": s.url + "/corp", "clientId": "keyturn"}}},
		"users": []object{realmUser("ada", object{"credentials": []object{otpCredential("totp", "twenty characters ok")}, "federatedIdentities": links})}})
	s.same("her source", s.admin("GET", "/users/ada", nil).Text("source"), "corp")
}

func TestGroupsBelowAPathThatIsTooLongAreNotRead(t *testing.T) {
	deep := object{"name": "last"}
	for range 300 {
		deep = object{"name": "level", "subGroups": []object{deep}}
	}
	s := onSQLite(t)
	s.same("the groups whose subgroups are left", len(noted(s.migrate(object{"groups": []object{deep}}), "failed", "all subgroups").([]any)), 1)
}

func TestWhoeverHasTooManyRolesByACompositeGetsNoPartOfThem(t *testing.T) {
	var chain []object
	for i := range 3000 {
		chain = append(chain, object{"name": fmt.Sprint("r", i), "composites": object{"realm": names(fmt.Sprint("r", i+1))}})
	}
	s := onSQLite(t)
	s.migrate(object{"roles": object{"realm": chain}, "groups": []object{{"name": "all", "realmRoles": names("r0")}}, "users": []object{
		{"username": "many", "enabled": true, "realmRoles": names("r0")}, {"username": "few", "enabled": true, "realmRoles": names("r2998")}}})
	s.refused(s.try("GET", "/users/many", nil), 404, "user_not_found")
	s.same("groups", s.count("user_groups"), 0)
	s.same("the roles of the other", s.admin("GET", "/users/few", nil).JSON["roles"], names("r2998", "r2999", "r3000"))
}

func TestTheClientOfANewStoreIsShutWhereverAdminCLIWas(t *testing.T) {
	cli := func(more object) object {
		return object{"authenticationFlows": realmFlows, "clients": []object{with(object{"clientId": "admin-cli", "publicClient": true, "directAccessGrantsEnabled": true}, []object{more})}}
	}
	for name, realm := range map[string]object{
		"open":     cli(object{}),
		"policy":   {"clientPolicies": object{"policies": []object{{"name": "strict", "enabled": true}}}},
		"consent":  cli(object{"consentRequired": true}),
		"own flow": cli(object{"authenticationFlowBindingOverrides": object{"direct_grant": "by role"}}),
	} {
		t.Run(name, func(t *testing.T) {
			s := onSQLite(t)
			s.migrate(realm)
			s.same("app is disabled", s.admin("GET", "/clients/app", nil).JSON["disabled"], name != "open")
		})
	}
}

func TestTheUsersOfADisabledDirectoryArriveBarredUntilItIsAsked(t *testing.T) {
	s, server := onSQLite(t), slapd.Start(t)
	server.AddUser("ada")
	c := &company{s, server}
	c.addDirectory("look", server)
	s.login("ada")
	entry := list(s.admin("GET", "/users/ada/identities", nil), "identities")[0]["subject"]
	s.admin("DELETE", "/users/ada", nil)
	s.admin("DELETE", "/providers/look", nil)

	of := func(id any) object { return object{"federationLink": "f", "attributes": object{"LDAP_ID": []any{id}}} }
	report := s.migrate(object{"users": []object{realmUser("ada", of(entry)), realmUser("gone", of(adaID))},
		"components": object{"org.keycloak.storage.UserStorageProvider": []object{{"id": "f", "name": "corp", "providerId": "ldap",
			"config": object{"enabled": names("false"), "searchScope": names("1"), "connectionUrl": names(server.URL), "usersDn": names(slapd.People), "bindDn": names(slapd.BindDN), "bindCredential": names(slapd.BindPassword)},
			"subComponents": object{"org.keycloak.storage.ldap.mappers.LDAPStorageMapper": []object{{"providerId": "group-ldap-mapper",
				"config": object{"groups.dn": names(slapd.Groups), "group.name.ldap.attribute": names("ou")}}}}}}}})
	s.same("the notes", []any{noted(report, "barred", "until their directory"), noted(report, "check", "other groups may be found")}, []any{names("ada", "gone"), names("corp")})
	s.same("groups are one level deep", s.admin("PATCH", "/providers/corp", object{"disabled": false}).JSON["groups_one_level"], true)
	s.refused(s.loginWith("ada", ""), 401, "invalid_credentials")
	c.sync("0 users, 0 blocked, 1 changed")
	s.login("ada")
	s.refused(s.loginWith("gone", ""), 401, "invalid_credentials")
}
