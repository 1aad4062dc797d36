package server

import (
	"bytes"
	"compress/gzip"
	"fmt"
	"io"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/keyturn/keyturn/internal/ledger/seal"
	"github.com/keyturn/keyturn/issuer"
	"github.com/keyturn/keyturn/test/rig"
	"github.com/keyturn/keyturn/test/storetest"
)

// rows is a backup's lines in order, with those left out that time or a restore changes.
func rows(t testing.TB, backup string) (lines []string) {
	_, packed, _ := strings.Cut(backup, "\n")
	skipping := false
	for line := range strings.Lines(string(must(io.ReadAll(must(gzip.NewReader(strings.NewReader(packed)))(t)))(t))) {
		if line[0] == '{' {
			skipping = slices.ContainsFunc([]string{"versions", "records", "service_clock", "audit_events", "unlogged_events"}, func(table string) bool { return strings.Contains(line, `"`+table+`"`) })
		}
		if !skipping {
			lines = append(lines, line)
		}
	}
	return slices.Sorted(slices.Values(lines))
}

func TestLiveStoreMovesBetweenEnginesWhole(t *testing.T) {
	s := onSQLite(t)
	s.addUser("zoë", object{"roles": []string{"a"}, "claims": object{"n": 1 << 60}, "groups": names(s.addGroup("ops", "b"))})
	s.addClient("svc", object{"allow_groups": names("ops")})
	s.admin("POST", "/clients/svc/rotate-secret", object{"overlap": "1h"})
	s.rotate()
	s.rotate()
	access, refresh := s.login("zoë")
	revoked := s.service("svc")
	s.admin("POST", "/tokens/revoke", object{"token": revoked})
	for _, database := range []string{storetest.Database(t), ""} {
		keys, cursor := s.jwks(), rig.Get(s.url+"/oauth/revocations").Text("cursor")
		backup, target := s.admin("GET", "/backup", nil).Body, s.cfg
		target.DataDir, target.Database = t.TempDir(), database
		must(issuer.Restore(t.Context(), target, strings.NewReader(backup)))(t)
		s.restart(0, func(c *issuer.Config) { *c = target })

		s.same("the rows", rows(t, s.admin("GET", "/backup", nil).Body), rows(t, backup))
		s.same("the JWKS", s.jwks(), keys)
		s.same("reset", rig.Get(s.url + "/oauth/revocations?after=" + cursor).JSON["reset"], true)
		s.same("her roles", s.ok(s.me(access)).JSON["effective_roles"], names("a", "b"))
		s.service("svc")
		s.refused(verify(s.url, "", revoked), 401, "token_revoked")
		refresh = s.refresh(refresh)
		s.login("zoë")
	}
}

func TestAfterARestoreNewTokensAreGoodAndNewerOnesAreNoTheft(t *testing.T) {
	s := onSQLite(t)
	s.addUser("ada")
	_, old := s.login("ada")
	backup, v := s.admin("GET", "/backup", nil).Body, s.verifier(s.url)
	newer, access := s.refresh(old), ""
	access, _ = s.login("ada")
	s.wait(time.Second)
	s.admin("POST", "/users/ada/logout", nil)
	storetest.Eventually(t, "the verifier has heard", func() bool { _, err := v.Verify(t.Context(), access); return err != nil })

	target := s.cfg
	target.DataDir = t.TempDir()
	must(issuer.Restore(t.Context(), target, strings.NewReader(backup)))(t)
	s.restart(0, func(c *issuer.Config) { *c = target })
	s.refused(s.auth("refresh", object{"refresh_token": newer}), 401, "token_invalid")
	must(v.Verify(t.Context(), s.ok(rig.Refresh(s.url, old)).Text("access_token")))(t)
}

func TestRestoreRefusesWhatItCannotLoadWholeAndLeavesNothing(t *testing.T) {
	onBoth(t, func(s *site) {
		s.addUser("ada")
		backup, target := []byte(s.admin("GET", "/backup", nil).Body), s.cfg
		if target.DataDir = s.TempDir(); target.Database != "" {
			target.Database = storetest.Database(s)
		}
		restore := func(cfg issuer.Config, file []byte) string {
			_, err := issuer.Restore(s.Context(), cfg, bytes.NewReader(file))
			return fmt.Sprint(err)
		}
		for at := len(backup) - 1; at > 30; at -= len(backup)/12 + 1 {
			flipped := slices.Clone(backup)
			flipped[at] ^= 0x10
			s.contains(restore(target, flipped), "cut off or damaged")
			s.contains(restore(target, backup[:at]), "cut off or damaged")
		}
		s.contains(restore(target, append(slices.Clone(backup), "more than belongs"...)), "cut off or damaged")
		s.contains(restore(target, []byte("SQLite format 3\x00 and so on")), "not a Keyturn backup")
		for _, saved := range []string{"\xef\xbb\xbf" + string(backup), "\xff\xfe" + strings.Join(strings.Split(string(backup[:15]), ""), "\x00")} {
			s.contains(restore(target, []byte(saved)), "as if it were text")
		}
		s.contains(restore(s.cfg, backup), "has data in it")
		wrong := target
		wrong.MasterKey = seal.Generate()
		s.contains(restore(wrong, backup), "wrong master key")
		s.same("the last try", restore(target, backup), "<nil>")
	})
}
