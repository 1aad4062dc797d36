package server

import (
	"bytes"
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/go-jose/go-jose/v4"

	"github.com/keyturn/keyturn/internal/ledger/seal"
	"github.com/keyturn/keyturn/issuer"
	"github.com/keyturn/keyturn/test/rig"
	"github.com/keyturn/keyturn/test/storetest"
)

func TestEachAlgorithmTypAndLifetimeIsPerClient(t *testing.T) {
	all := []string{"RS256", "PS256", "ES256", "EdDSA"}
	s := onSQLite(t, algorithms(all...))
	for _, alg := range all {
		s.addClient(alg, object{"access_token_alg": alg, "access_token_typ": "at+jwt", "access_ttl": "1m"})
		token := s.service(alg)
		must(0, s.verifies(s.jwks(), token))(t)
		claims := rig.Peek(token)
		s.same("alg, typ and exp", []any{claims["alg"], claims["typ"], claims["exp"]}, []any{alg, "at+jwt", s.now().Unix() + 60})
	}
}

func TestCensusNamesVerifiersThatLackTheNextKeyAndStaysBounded(t *testing.T) {
	onBoth(t, func(s *site) {
		other := s.another()
		fetch := func(node, agent, from string) {
			s.ok(rig.Get(node+"/.well-known/jwks.json", "User-Agent", agent, "X-Forwarded-For", from))
		}
		verifiers := func() []object { return list(s.admin("GET", "/keys/verifiers", nil), "verifiers") }
		fetch(s.url, "sleepy\xff", "192.0.2.1")
		s.rotate()
		storetest.Eventually(s, "the other node's caller holds the next key", func() bool {
			fetch(other, "keen", "192.0.2.2")
			all := verifiers()
			return len(all) == 2 && all[1]["has_next"] == true
		})
		rotation := s.admin("POST", "/keys/rotate", object{"now": true})
		s.same("the laggards", rotation.JSON["lagging"], []object{{"address": "192.0.2.1", "user_agent": "sleepy\ufffd", "last_fetch": s.now().UTC(), "has_next": false}})
		s.contains(rotation.Text("reason"), "will refuse good tokens")

		s.wait(time.Minute)
		for i := range 1200 {
			if fetch(s.url, fmt.Sprint("flood", i), "192.0.2.3"); i%400 == 0 {
				verifiers()
			}
		}
		s.same("rows", len(verifiers()), 1000)
		s.same("rows of other addresses", s.count("verifiers WHERE address <> '192.0.2.3'"), 2)
	}, behindProxy)
}

func behindProxy(c *issuer.Config) { c.TrustedProxies = []string{"127.0.0.1"} }

func TestRevokedKeyIsReplacedWithNoGap(t *testing.T) {
	onBoth(t, func(s *site) {
		s.addUser("ada")
		access, refresh := s.login("ada")
		before, admin := s.jwks(), s.token
		s.admin("POST", "/keys/revoke", object{"kid": kid(access)})
		s.same("states", s.states(), []string{"ES256 active", "ES256 next"})
		s.refused(rig.Get(s.url+"/admin/v1/keys", "Authorization", "Bearer "+admin), 401, "token_revoked")
		must(0, s.verifies(before, s.ok(rig.Refresh(s.url, refresh)).Text("access_token")))(s)
		s.refused(s.try("POST", "/keys/revoke", object{"kid": "unknown"}), 404, "key_not_found")
	})
}

func TestRevokeAllLeavesNothingThatALeakHeld(t *testing.T) {
	onBoth(t, func(s *site) {
		s.addUser("ada")
		_, refresh := s.login("ada")
		s.rotate()
		s.rotate() // booked, so an unpublished key is in the leak too
		var leaked []string
		must(0, s.db().Select(s.Context(), &leaked, `SELECT kid FROM signing_keys`))(s)
		s.admin("POST", "/keys/revoke", object{"all": true})
		s.wait(2 * day)
		s.same("states", s.states(), []string{"ES256 active", "EdDSA active", "ES256 next", "EdDSA next"})
		for _, kid := range leaked {
			if strings.Contains(s.jwks(), kid) {
				s.Fatalf("%s is published", kid)
			}
		}
		refresh = s.refresh(refresh)
		s.admin("POST", "/keys/revoke", object{"all": true, "logout": true})
		s.refused(rig.Refresh(s.url, refresh), 400, "invalid_grant")
		_, refresh = s.login("ada")
		s.refresh(refresh)
	}, algorithms("ES256", "EdDSA"))
}

func TestImportedKeyKeepsItsKIDAndFollowsTheLead(t *testing.T) {
	onBoth(t, func(s *site) {
		s.addClient("svc")
		file := func(key any, kid string) object {
			return object{"file": string(must(jose.JSONWebKey{Key: key, KeyID: kid}.MarshalJSON())(s)), "keep": "3d"}
		}
		private, other := must(ecdsa.GenerateKey(elliptic.P256(), rand.Reader))(s), must(ecdsa.GenerateKey(elliptic.P256(), rand.Reader))(s)
		for range 2 {
			s.admin("POST", "/keys/import", file(private, "theirs"))
			s.admin("POST", "/keys/import", file(other.Public(), "older"))
		}
		s.same("states", s.states(), []string{"ES256 active", "ES256 next", "ES256 retiring"})
		s.refused(s.try("POST", "/keys/import", file(other, "theirs")), 409, "kid_taken")
		s.same("the delay of the rotation", s.rotate().Sub(s.now()), day)
		s.wait(day)
		s.same("kid", kid(s.service("svc")), "theirs")
		s.wait(2 * day)
		s.same("states", s.states(), []string{"ES256 active", "ES256 next"})
		s.admin("POST", "/keys/revoke", object{"kid": "theirs"})
		s.refused(s.try("POST", "/keys/import", file(private, "renamed")), 409, "key_revoked")
	})
}

func TestRotationPastTheKeyLimitIsRefused(t *testing.T) {
	s := onSQLite(t)
	for range 62 {
		s.admin("POST", "/keys/rotate", object{"now": true})
	}
	s.refused(s.try("POST", "/keys/rotate", object{"now": true}), 409, "too_many_keys")
	s.same("published keys", len(s.states()), 64)
}

func TestMasterKeyRotatesUnderRunningNodes(t *testing.T) {
	file, old, fresh := filepath.Join(t.TempDir(), "keys"), seal.Generate(), seal.Generate()
	onBoth(t, func(s *site) {
		s.addUser("ada")
		s.addClient("svc")
		other := s.another()
		_, refresh := s.login("ada")
		id := object{"key_id": must(seal.Source{}.IDs(fresh))(s)[0]}
		s.refused(s.try("POST", "/master-key/rotate", id), 409, "master_key_missing")
		must(0, os.WriteFile(file, []byte(old+"\n"+fresh), 0o600))(s)
		s.admin("POST", "/master-key/rotate", id)
		s.admin("POST", "/keys/revoke", object{"all": true})
		storetest.Eventually(s, "the other node signs with a new key", func() bool {
			return s.verifies(s.jwks(), s.ok(rig.Service(other, "svc")).Text("access_token")) == nil
		})
		s.restart(0, func(c *issuer.Config) { c.MasterKeyFile, c.MasterKey = "", fresh })
		s.refresh(refresh)
		stale := s.cfg
		stale.MasterKey = old
		_, err := issuer.Open(s.Context(), stale)
		s.contains(fmt.Sprint(err), "wrong master key")
	}, func(c *issuer.Config) {
		c.MasterKeyFile, c.MasterKey = file, ""
		must(0, os.WriteFile(file, []byte(old), 0o600))(t)
	})
}

func TestKeyThatIsOnlyPublishedOpensNoneOfTheIssuersRoutes(t *testing.T) {
	s, key := onSQLite(t), newKey(t)
	s.admin("POST", "/keys/import", object{"file": text(jose.JSONWebKey{Key: key.Public(), KeyID: "theirs"})})
	forged := s.sign(key, (&jose.SignerOptions{}).WithType("JWT").WithHeader("kid", "theirs"), rig.Peek(s.token))
	must(0, s.verifies(s.jwks(), forged))(t)
	s.refused(rig.Get(s.url+"/admin/v1/users", "Authorization", "Bearer "+forged), 401, "token_invalid")
}

func TestAfterRevokingEverythingNewTokensWorkOnEveryNodeAndOldCodesOnNone(t *testing.T) {
	onBoth(t, func(s *site) {
		b, other := s.withWeb(object{"grants": []string{"device_code"}}), s.another()
		device := s.ok(s.asWeb("device"))
		b.open("/device?user_code="+device.Text("user_code")).signIn("ada").submit("/device", "decision", "allow")
		for i := range 4 {
			s.admin("POST", "/keys/revoke", object{"all": true, "logout": true})
			if access, refresh := s.login("ada"); i%2 == 0 {
				s.ok(verify(other, "", access))
			} else {
				s.ok(rig.Refresh(other, refresh))
			}
		}
		s.refused(s.asWeb("token", "grant_type", "urn:ietf:params:oauth:grant-type:device_code", "device_code", device.Text("device_code")), 400, "invalid_grant")
	})
}

func TestReplacedSecretsLeaveSQLitesFiles(t *testing.T) {
	fresh := seal.Generate()
	s := onSQLite(t, func(c *issuer.Config) { c.MasterKey += "\n" + fresh })
	s.addClient("svc")
	for route, body := range map[string]object{"/master-key/rotate": {"key_id": must(seal.Source{}.IDs(fresh))(t)[0]}, "/keys/revoke": {"all": true}} {
		var sealed [][]byte
		must(0, s.db().Select(t.Context(), &sealed, `SELECT sealed FROM signing_keys WHERE sealed IS NOT NULL`))(t)
		// Another process reads the files, since closing one here would drop this process's locks on it.
		onDisk := func() (n int) {
			files := must(exec.Command("cat", must(filepath.Glob(filepath.Join(s.cfg.DataDir, "keyturn.db*")))(t)...).Output())(t) //nolint:gosec // a temporary directory
			return len(slices.DeleteFunc(slices.Clone(sealed), func(value []byte) bool { return !bytes.Contains(files, value) }))
		}
		s.same("sealed keys on disk", onDisk(), 2)
		s.admin("POST", route, body)
		s.same("those left after "+route, onDisk(), 0)
	}
}

func TestANodeWithoutTheNewMasterKeyCallsNoRefreshTokenInactive(t *testing.T) {
	s, fresh := onSQLite(t), seal.Generate()
	s.withWeb()
	behind := s.another()
	s.restart(0, func(c *issuer.Config) { c.MasterKey += "\n" + fresh })
	s.admin("POST", "/master-key/rotate", object{"key_id": must(seal.Source{}.IDs(fresh))(t)[0]})
	s.admin("POST", "/keys/revoke", object{"all": true, "logout": true})
	refresh := s.ok(s.browser().authorize().signIn("ada").redeem()).Text("refresh_token")
	s.same("active", s.introspect("web", refresh).JSON["active"], true)
	a := rig.PostForm(behind+"/oauth/introspect", rig.Form("token", refresh), "Authorization", basic("web", rig.Secret))
	s.same("the status at the other node", a.Status, 503)
}
