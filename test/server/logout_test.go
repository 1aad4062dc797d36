package server

import (
	"io"
	"net/http"
	"net/http/httptest"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/keyturn/keyturn/issuer"
	"github.com/keyturn/keyturn/test/rig"
	"github.com/keyturn/keyturn/test/storetest"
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
	})
}

func TestHintOfARevokedKeyEndsNothingButLetsThePageAsk(t *testing.T) {
	s := onSQLite(t)
	b := s.withWeb().authorize().signIn("ada")
	hint := s.ok(b.redeem()).Text("id_token")
	s.admin("POST", "/keys/revoke", object{"all": true})
	logout := "/oauth/logout?" + rig.Form("id_token_hint", hint, "post_logout_redirect_uri", "https://web.example/bye")
	s.contains(s.browser().open(logout).page.Body, "Sign out?") // whoever has the key can make such a hint
	s.same("signed in", b.authorize("prompt", "none", "id_token_hint", hint).result().Has("code"), true)
	s.contains(b.open(logout).page.Body, "Sign out?")
	s.same("where the user goes", b.submit("/signout").page.Header.Get("Location"), "https://web.example/bye")
	s.same("signed in", b.signedIn(), false)
}

func (b *browser) signedIn() bool { return b.authorize("prompt", "none").result().Has("code") }

func (s *site) refreshAsWeb(tokens rig.Answer) rig.Answer {
	return s.asWeb("token", "grant_type", "refresh_token", "refresh_token", tokens.Text("refresh_token"))
}

func (s *site) purge() { s.admin("POST", "/jobs/purge/run", nil) }

func TestSignInDoesNotGoIdleWhileItsAppsRefresh(t *testing.T) {
	onBoth(t, func(s *site) {
		b := s.withWeb().authorize().signIn("ada")
		one, other := s.ok(b.redeem()), s.ok(b.authorize().redeem())
		idle := s.browser().authorize().signIn("ada")
		s.ok(idle.redeem())
		for range 3 {
			s.wait(5 * day)
			one, other = s.ok(s.refreshAsWeb(one)), s.ok(s.refreshAsWeb(other))
			s.purge()
		}
		s.same("the sessions that are listed, and kept", []int{len(list(s.admin("GET", "/users/ada/sessions", nil), "sessions")), s.count("sessions")}, []int{3, 3})
		s.contains(b.open("/account").page.Body, "Your account")
		s.same("the browser whose app is idle is signed in", idle.signedIn(), false)

		s.contains(b.open("/oauth/logout?id_token_hint="+one.Text("id_token")).page.Body, "You are signed out")
		s.refused(s.refreshAsWeb(one), 400, "invalid_grant")
		s.refused(s.refreshAsWeb(other), 400, "invalid_grant")
	})
}

func TestSignInOutlivesTheAppThatKeptItInUse(t *testing.T) {
	onBoth(t, func(s *site) {
		b := s.withWeb().authorize().signIn("ada")
		tokens := s.ok(b.redeem())
		for range 3 {
			s.wait(5 * day)
			tokens = s.ok(s.refreshAsWeb(tokens))
		}
		s.ok(s.asWeb("revoke", "token", tokens.Text("refresh_token")))
		s.purge()
		s.same("signed in", b.signedIn(), true)
	})
}

func TestHintWithoutCookiesEndsItsSignIn(t *testing.T) {
	onBoth(t, func(s *site) {
		s.withWeb()
		for name, before := range map[string]func(tokens rig.Answer){
			"as it is":                  func(rig.Answer) {},
			"after its app has revoked": func(a rig.Answer) { s.ok(s.asWeb("revoke", "token", a.Text("refresh_token"))) },
			"after that and a purge":    func(a rig.Answer) { s.ok(s.asWeb("revoke", "token", a.Text("refresh_token"))); s.purge() },
			"whose sign-in has no row":  func(rig.Answer) { must(s.db().Exec(s.Context(), `DELETE FROM sessions WHERE client_id IS NULL`))(s) },
		} {
			b := s.browser().authorize().signIn("ada")
			tokens, sibling := s.ok(b.redeem()), s.ok(b.authorize().redeem())
			_, unrelated := s.login("ada")
			before(tokens)
			s.ok(rig.Get(s.url + "/oauth/logout?id_token_hint=" + tokens.Text("id_token")))
			s.same("signed in after a hint "+name, b.signedIn(), false)
			s.refused(s.refreshAsWeb(sibling), 400, "invalid_grant")
			s.refresh(unrelated)
		}
	})
}

// listeningApp answers logout notices with a status, and counts them.
func (s *site) listeningApp(status int) (uri string, notices *atomic.Int64) {
	notices = new(atomic.Int64)
	app := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		notices.Add(1)
		w.WriteHeader(status)
	}))
	s.Cleanup(app.Close)
	return app.URL, notices
}

func TestAppThatNeverRefreshesIsStillToldOfTheLogout(t *testing.T) {
	onBoth(t, func(s *site) {
		uri, notices := s.listeningApp(http.StatusOK)
		b := s.withWeb(object{"backchannel_logout_uri": uri}).authorize().signIn("ada")
		s.ok(b.redeem())
		for range 2 {
			s.wait(5 * day)
			s.same("signed in", b.signedIn(), true)
			s.purge()
		}
		b.open("/oauth/logout").submit("/signout")
		storetest.Eventually(s, "the app is told", func() bool { return notices.Load() == 1 })
		s.purge()
		s.same("rows", s.count("sessions"), 0)
	})
}

func TestNoticeThatAnAppRefusesIsNotSentAgain(t *testing.T) {
	s := onSQLite(t)
	s.addUser("ada")
	for _, status := range []int{400, 401, 404, 429, 503} {
		uri, _ := s.listeningApp(status)
		s.addClient(text(status), object{"backchannel_logout_uri": uri, "public": true, "first_party": true})
		s.ok(s.auth("login", credentials("ada", object{"client_id": text(status)})))
	}
	s.admin("POST", "/users/ada/logout", nil)
	storetest.Eventually(s, "each has been tried", func() bool {
		return s.count("logout_notices WHERE due_at <> "+text(s.now().Add(time.Second).UnixMilli())) == 0
	})
	var left []string
	must(0, s.db().Select(s.Context(), &left, `SELECT client_id FROM logout_notices ORDER BY client_id`))(s)
	s.same("the notices that will be repeated", left, []string{"404", "429", "503"})
}

func TestLogoutVoidsATokenThatHasOutlivedItsSession(t *testing.T) {
	onBoth(t, func(s *site) {
		s.addUser("ada")
		for name, logout := range map[string]func(access, refresh string) rig.Answer{
			"its access token":  func(access, _ string) rig.Answer { return s.auth("logout", nil, "Authorization", "Bearer "+access) },
			"its refresh token": func(_, refresh string) rig.Answer { return s.auth("logout", object{"refresh_token": refresh}) },
			"its ID": func(access, _ string) rig.Answer {
				return s.try("DELETE", "/sessions/"+text(rig.Peek(access)["sid"]), nil)
			},
		} {
			access, refresh := s.login("ada")
			s.wait(10 * time.Minute)
			s.purge()
			s.ok(verify(s.url, "", access))
			s.ok(logout(access, refresh))
			s.same("the token after a logout by "+name, verify(s.url, "", access).Text("code"), "token_revoked")
		}
		s.login("ada")
		s.wait(15 * time.Minute)
		s.purge()
		s.same("rows once the tokens have expired", s.count("sessions"), 0)
	}, func(c *issuer.Config) { c.SessionIdle = time.Minute })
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

func TestALogoutURIHasALimit(t *testing.T) {
	s, longest := onSQLite(t), "https://web.example/"+strings.Repeat("a", 1980)
	s.admin("PATCH", "/clients/app", object{"backchannel_logout_uri": longest})
	s.contains(s.try("PATCH", "/clients/app", object{"backchannel_logout_uri": longest + "a"}).Text("detail"), "2000 characters")
}
