package server

import (
	"testing"

	"github.com/keyturn/keyturn/issuer"
	"github.com/keyturn/keyturn/test/rig"
)

func atKeycloaksPaths(c *issuer.Config) { c.KeycloakPaths = true }

const keycloaksLogout = "/protocol/openid-connect/logout"

func TestARevokedRefreshTokenStillEndsItsSignInAtKeycloaksPath(t *testing.T) {
	s := onSQLite(t, atKeycloaksPaths)
	b := s.withWeb().authorize().signIn("ada")
	token := s.ok(b.redeem()).Text("refresh_token")
	s.ok(s.asWeb("revoke", "token", token))
	s.same("signed in", b.signedIn(), true)
	s.same("the status", rig.PostForm(s.url+keycloaksLogout, rig.Form("refresh_token", token), "Authorization", basic("web", rig.Secret)).Status, 204)
	s.same("signed in after the logout", b.signedIn(), false)
}

func TestABoundRefreshTokenSignsOutOnlyWithItsProof(t *testing.T) {
	s, key := onSQLite(t, atKeycloaksPaths), newKey(t)
	s.addUser("ada")
	tokens := s.ok(rig.PostForm(s.url+"/oauth/token", rig.Form("grant_type", "password", "client_id", "app", "username", "ada", "password", rig.Password),
		"DPoP", s.proof(key, "POST", s.url+"/oauth/token")))
	logOut := func(headers ...string) rig.Answer {
		return rig.PostForm(s.url+keycloaksLogout, rig.Form("client_id", "app", "refresh_token", tokens.Text("refresh_token")), headers...)
	}
	s.refused(logOut(), 400, "invalid_grant")
	s.refused(logOut("DPoP", s.proof(newKey(t), "POST", s.url+keycloaksLogout)), 400, "invalid_grant")
	s.same("live", s.live(tokens.Text("access_token")), true)
	s.same("the status", logOut("DPoP", s.proof(key, "POST", s.url+keycloaksLogout)).Status, 204)
	s.same("live after the logout", s.live(tokens.Text("access_token")), false)
}

func TestAGuestOrAClientThatIsShutOutSignsNobodyOutOfOtherApps(t *testing.T) {
	s := onSQLite(t, func(c *issuer.Config) { c.OpenResource = names(notes + " scope=openid") })
	b := s.withWeb().authorize().signIn("ada")
	hintOf := func(id string, settings object) string {
		s.addClient(id, with(object{"redirect_uris": names(callback)}, []object{settings}))
		if b.authorize("client_id", id); settings["consent"] == true {
			b.submit("/consent", "decision", "allow")
		}
		return s.ok(rig.PostForm(s.url+"/oauth/token", rig.Form("grant_type", "authorization_code", "code", b.result().Get("code"), "redirect_uri", callback),
			"Authorization", basic(id, rig.Secret))).Text("id_token")
	}
	guest := s.register().Text("client_id")
	ofGuest := s.ok(b.visit(guest, "scope", "openid").submit("/consent", "decision", "allow").redeemAsGuest(guest))
	hints := map[string]string{"guest": ofGuest.Text("id_token"), "disabled": hintOf("disabled", object{}), "withdrawn": hintOf("withdrawn", object{"consent": true})}
	allowed := hintOf("allowed", object{"consent": true})
	s.admin("PATCH", "/clients/disabled", object{"disabled": true})
	b.open("/account").submit("/account/consents", "client_id", "withdrawn")
	for name, hint := range hints {
		b.open("/oauth/logout?id_token_hint=" + hint).at("Sign out?")
		s.ok(rig.Get(s.url + "/oauth/logout?id_token_hint=" + hint))
		s.same("signed in after the logout by "+name, b.signedIn(), true)
	}
	s.same("the guest's own token is live", s.live(ofGuest.Text("access_token")), false)
	s.ok(rig.Get(s.url + "/oauth/logout?id_token_hint=" + allowed))
	s.same("signed in after the logout by a client that she allows", b.signedIn(), false)
}
