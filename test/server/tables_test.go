package server

import (
	"compress/gzip"
	"encoding/json"
	"io"
	"net/http"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/keyturn/keyturn/issuer"
	"github.com/keyturn/keyturn/test/storetest"
)

// A table must be named here, or its rows are expected to go by themselves.
var (
	// kept has what only an operator or a user deletes.
	kept = names("clients", "consents", "factors", "identities", "managed", "memberships", "providers", "recovery_codes", "trusts", "user_groups", "user_names", "users")
	// running has what the issuer keeps of itself, with no more than a bounded number of rows.
	running = names("audit_events", "jobs", "records", "secrets", "service_clock", "signing_keys", "verifiers", "versions")
)

// tables returns the rows of each table of the store, as a backup has them.
func (s *site) tables() map[string][]string {
	_, packed, _ := strings.Cut(s.admin("GET", "/backup", nil).Body, "\n")
	all, table := map[string][]string{}, ""
	for line := range strings.Lines(string(must(io.ReadAll(must(gzip.NewReader(strings.NewReader(packed)))(s)))(s))) {
		var head struct{ Table string }
		if json.Unmarshal([]byte(line), &head) != nil {
			all[table] = append(all[table], line+decodedFields(line))
		} else {
			table = head.Table
		}
	}
	return all
}

func (s *site) tablesWith(text string) (found []string) {
	for table, rows := range s.tables() {
		if strings.Contains(strings.Join(rows, ""), text) {
			found = append(found, table)
		}
	}
	slices.Sort(found)
	return found
}

// withEveryTable gives each table a row, and ada as many of them as she can have.
func withEveryTable(t *testing.T, database string) *site {
	s, box := withMail(t, database)
	refuseAll(box)
	uri, _ := s.listeningApp(http.StatusServiceUnavailable)
	b := s.withWeb(object{"consent": true, "backchannel_logout_uri": uri})
	s.applies("", object{"groups": object{"staff": object{}}}, "+groups.staff")
	s.admin("PATCH", "/users/ada", object{"groups": names("staff"), "email_verified": true})
	s.linked("corp")
	s.platform().trusted("sub=a")
	s.ok(b.allowed(nil).redeem())
	s.admin("POST", "/users/ada/logout", nil)
	s.loginWith("ada", s.addApp("ada").codeAt(1))
	s.loginWith("ada", "000000")
	s.auth("login", credentials("ada", object{"password": "not her password"}))
	s.addUser("bob")
	s.addPasskey("bob")
	s.invite("ada", true)
	s.jwks()
	storetest.Eventually(s, "the fetch is noted", func() bool { return s.count("verifiers") > 0 })
	return s
}

func TestEveryTableIsInABackupAndIsPurgedOrMeantToStay(t *testing.T) {
	t.Parallel()
	storetest.Engines(t, func(t *testing.T, database string) {
		s := withEveryTable(t, database)
		var schema []string
		if database == "" {
			must(0, s.db().Select(t.Context(), &schema, `SELECT name FROM sqlite_master WHERE type = 'table' ORDER BY name`))(t)
		} else {
			must(0, s.db().Select(t.Context(), &schema, `SELECT tablename FROM pg_tables WHERE schemaname = current_schema()`))(t)
		}
		// The backup's head has the schema's version, and a node takes a command's events over within a second.
		apart := func(table string) bool { return table == "keyturn_schema" || table == "unlogged_events" }
		filled := func() []string { return slices.DeleteFunc(s.tablesWith(""), apart) }
		schema = slices.DeleteFunc(schema, apart)
		s.same("the tables with rows in a backup", filled(), slices.Sorted(slices.Values(schema)))

		s.restart(800*day, func(c *issuer.Config) { c.SMTPURL, c.MailFrom = "", "" }) // so that no attempt to send ends a letter
		s.admin("PATCH", "/clients/web", object{"backchannel_logout_uri": ""})
		storetest.Eventually(t, "the notice is dropped", func() bool { s.wait(time.Hour); return s.count("logout_notices") == 0 })
		s.purge()
		s.same("the tables with rows after a purge", filled(), slices.Sorted(slices.Values(slices.Concat(kept, running))))
	})
}

func TestADeletedUserIsLeftOnlyWhereThatMustBeKnown(t *testing.T) {
	t.Parallel()
	storetest.Engines(t, func(t *testing.T, database string) {
		s := withEveryTable(t, database)
		id := s.admin("GET", "/users/ada", nil).Text("id")
		s.same("the tables with her ID", s.tablesWith(id), names("audit_events", "consents", "factors", "flows", "identities", "letters", "links",
			"logout_notices", "memberships", "recovery_codes", "sessions", "user_names", "users"))
		s.admin("DELETE", "/users/ada", nil)
		s.same("the tables with her ID", s.tablesWith(id), names("audit_events", "logout_notices")) // a revocation has only a hash of it
		s.same("the tables with her address", s.tablesWith("ada@example.org"), names("audit_events"))
	})
}
