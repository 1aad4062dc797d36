package issuer_test

import (
	"io"
	"net/http"
	"net/http/httptest"
	"sync/atomic"
	"testing"
	"time"

	"github.com/keyturn/keyturn/internal/rig"
	"github.com/keyturn/keyturn/internal/storetest"
)

func TestLogoutNeedsAHintOrTheUsersWordAndARegisteredURI(t *testing.T) {
	onBoth(t, func(s *site) {
		b := s.withWeb()
		logout := func(pairs ...string) *browser { return b.open("/oauth/logout?" + rig.Form(pairs...)) }
		signedIn := func() bool { return b.authorize("prompt", "none").result().Has("code") }
		hint := s.ok(b.authorize().signIn("ada").redeem()).Text("id_token")
		s.rotate()
		s.wait(2 * day)
		s.admin("POST", "/jobs/purge/run", nil)
		s.same("states", s.states(), []string{"ES256 active", "ES256 next"})
		later := s.ok(b.authorize().redeem())

		for _, bad := range [][]string{{"id_token_hint", hint + "x"}, {"id_token_hint", later.Text("access_token")}, {"id_token_hint", hint, "client_id", "app"},
			{"id_token_hint", hint, "post_logout_redirect_uri", callback}, {"post_logout_redirect_uri", "https://web.example/bye"}} {
			s.same("a bad request's status", logout(bad...).page.Status, 400)
			s.same("signed in", signedIn(), true)
		}
		s.contains(logout().page.Body, "Sign out?")
		s.same("signed in", signedIn(), true)
		logout("id_token_hint", hint, "post_logout_redirect_uri", "https://web.example/bye", "state", "s")
		s.same("the outcome", []any{b.page.Header.Get("Location"), signedIn(), s.introspect("web", later.Text("access_token")).JSON["active"]},
			[]any{"https://web.example/bye?state=s", false, false})

		b.authorize().signIn("ada")
		elsewhere := s.ok(s.browser().authorize().signIn("ada").redeem())
		s.contains(logout("id_token_hint", elsewhere.Text("id_token")).submit("/signout").page.Body, "You are signed out")
		s.same("the hint's session", s.introspect("web", elsewhere.Text("refresh_token")).JSON["active"], false)
		s.same("signed in", signedIn(), false)
		s.admin("POST", "/keys/revoke", object{"all": true})
		s.same("a hint of a revoked key", logout("id_token_hint", hint).page.Status, 400)
	})
}

func TestBackChannelLogoutIsRetriedAndADeadAppDelaysNobody(t *testing.T) {
	onBoth(t, func(s *site) {
		var calls atomic.Int64
		received := make(chan string, 10)
		app := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
			switch r.Body = http.MaxBytesReader(w, r.Body, 1<<16); {
			case r.URL.Path == "/silent":
				_, _ = io.Copy(io.Discard, r.Body)
				<-r.Context().Done()
			case calls.Add(1) == 1:
				w.WriteHeader(http.StatusInternalServerError)
			default:
				received <- r.PostFormValue("logout_token")
			}
		}))
		defer app.Close()
		defer app.CloseClientConnections()
		b := s.withWeb(object{"backchannel_logout_uri": app.URL})
		s.admin("PATCH", "/clients/app", object{"backchannel_logout_uri": app.URL + "/silent"})
		s.login("ada")
		id := rig.Peek(s.ok(b.authorize().signIn("ada").redeem()).Text("id_token"))
		b.open("/account").submit("/account/password", "current_password", rig.Password, "new_password", "quite another one")
		storetest.Eventually(s, "the first attempt has failed", func() bool {
			return s.count("logout_notices WHERE client_id = 'web' AND due_at = "+text(s.now().Add(time.Second).UnixMilli())) == 1
		})
		s.admin("PATCH", "/clients/app", object{"backchannel_logout_uri": ""})
		s.restart(time.Second)
		storetest.Eventually(s, "the app is told", func() bool { return len(received) > 0 })
		token := rig.Peek(<-received)
		s.same("the logout token", []any{token["typ"], token["aud"], token["sub"], token["sid"], token["nonce"], token["events"]},
			[]any{"logout+jwt", "web", id["sub"], id["sid"], nil, object{"http://schemas.openid.net/event/backchannel-logout": object{}}})
		storetest.Eventually(s, "the notice is gone", func() bool { return s.count("logout_notices WHERE client_id = 'web'") == 0 })
	})
}
