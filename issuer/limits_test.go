package issuer_test

import (
	"fmt"
	"testing"
	"time"

	"github.com/keyturn/keyturn/internal/rig"
	"github.com/keyturn/keyturn/issuer"
)

func guess(node, name, password, from string) rig.Answer {
	return rig.PostJSON(node+"/auth/login", text(object{"username": name, "password": password}), "X-Forwarded-For", from)
}

func TestLoginLimitIsExactOverNodesAndSparesOtherAddresses(t *testing.T) {
	onBoth(t, func(s *site) {
		s.addUser("ada", object{"email": "ada@example.org"})
		nodes := []string{s.url, s.another()}
		for _, names := range [][]string{{"ada", "ADA@example.org"}, {"nobody", "Nobody"}} {
			s.same("parallel guesses", tally(inParallel(12, func(i int) rig.Answer {
				return guess(nodes[i%2], names[i/6], "wrong", fmt.Sprintf("10.0.0.%d, 2001:db8::%d", i, i)) // the left part is the caller's to forge
			})), map[int]int{401: 3, 429: 9})
		}
		limited := guess(s.url, "ada", rig.Password, "2001:db8::ffff")
		s.refused(limited, 429, "rate_limited")
		s.same("Retry-After", limited.Header.Get("Retry-After"), "900")
		s.same("parallel good logins elsewhere", tally(inParallel(6, func(int) rig.Answer { return guess(s.url, "ada", rig.Password, "192.0.2.1") })), map[int]int{200: 6})
		s.wait(15 * time.Minute)
		s.ok(guess(s.url, "ada", rig.Password, "2001:db8::ffff"))
	}, behindProxy, func(c *issuer.Config) { c.LoginLimit = "3/15m" })
}

func TestGuessesFromManyAddressesDoNotLockTheOwnerOut(t *testing.T) {
	onBoth(t, func(s *site) {
		s.addUser("ada")
		s.ok(guess(s.url, "ada", rig.Password, "192.0.2.1"))
		s.same("guesses", tally(inParallel(14, func(i int) rig.Answer { return guess(s.url, "ada", "wrong", fmt.Sprint("198.51.100.", i)) })), map[int]int{401: 10, 429: 4})
		s.refused(guess(s.url, "ada", rig.Password, "192.0.2.2"), 429, "rate_limited")
		s.ok(guess(s.url, "ada", rig.Password, "192.0.2.1"))
	}, behindProxy, func(c *issuer.Config) { c.LoginLimit = "1/15m" })
}

func TestFailureLimitStopsGuessersAndNotHonestRefreshes(t *testing.T) {
	s := onSQLite(t, func(c *issuer.Config) { c.FailureLimit, c.RefreshLimit = "3/1m", "5/1m" })
	s.addUser("ada")
	s.addClient("svc")
	_, token := s.login("ada")
	for i, want := range []int{401, 401, 401, 429} { // nobody is trusted, so the header changes nothing
		s.same("a guess's status", guess(s.url, fmt.Sprint("user", i), "wrong", fmt.Sprint("192.0.2.", i)).Status, want)
	}
	s.refused(rig.Login(s.url, "ada"), 429, "temporarily_unavailable")
	s.service("svc")
	for _, want := range []int{401, 401, 401, 429} {
		s.same("a wrong secret's status", rig.PostForm(s.url+"/oauth/token", "grant_type=client_credentials", "Authorization", basic("svc", "x")).Status, want)
	}
	s.refused(rig.Service(s.url, "svc"), 429, "temporarily_unavailable")

	for range 5 {
		token = s.refresh(token)
	}
	s.refused(rig.Refresh(s.url, token), 429, "temporarily_unavailable")
	s.wait(time.Minute)
	s.refresh(token)
}

func TestAuditTellsWhoWhatAndFromWhereAndSurvivesAFlood(t *testing.T) {
	s := onSQLite(t, behindProxy, func(c *issuer.Config) { c.FailureLimit = "off" })
	id := s.addUser("ada")
	guess(s.url, "ada", "wrong", "192.0.2.1")
	first := s.ok(guess(s.url, "ada", rig.Password, "192.0.2.2"))
	s.ok(s.auth("refresh", nil, "Cookie", cookie(first), "X-Forwarded-For", "192.0.2.2"))
	s.ok(s.auth("refresh", nil, "Cookie", cookie(first), "X-Forwarded-For", "192.0.2.3"))
	s.ok(s.auth("logout", nil, "Cookie", cookie(first), "X-Forwarded-For", "192.0.2.2"))
	var got []string
	for after := ""; len(got) == 0 || after != ""; {
		page := s.admin("GET", "/audit?user=ada&limit=2&after="+after, nil)
		for _, e := range list(page, "events") {
			got = append(got, fmt.Sprint(e["type"], " ", e["actor"], " ", e["address"]))
		}
		after = page.Text("next")
	}
	s.same("events", got, []string{"logout " + id + " 192.0.2.2", "refresh.grace_elsewhere " + id + " 192.0.2.3",
		"login.succeeded " + id + " 192.0.2.2", "login.failed client:app 192.0.2.1", "user.created client:operator 127.0.0.1"})
	s.contains(s.log.String(), "type=login.failed")

	for range 700 {
		rig.PostForm(s.url+"/oauth/token", "client_id=operator")
	}
	s.same("failures stored in a minute", s.count("audit_events WHERE type = 'client.auth_failed'"), 600)
	guess(s.url, "ada", "wrong", "192.0.2.1")
	s.same("failed logins, beside the flood", len(s.events("login.failed")), 2)
}
