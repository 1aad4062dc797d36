package directory

import (
	"errors"
	"net"
	"net/url"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/go-ldap/ldap/v3"

	"github.com/keyturn/keyturn/internal/base/fetch"
	"github.com/keyturn/keyturn/internal/wire"
)

func TestOnlyLoopbackMayDoWithoutTLS(t *testing.T) {
	for address, want := range map[string]bool{
		"ldap://ldap.example.org": true, "ldap://192.0.2.1:389": true, "ldap://localhost.example.org": true, "LDAP://ldap.example.org": true,
		"ldap://127.0.0.1:389": false, "ldap://[::1]": false, "ldap://localhost": false, "ldaps://ldap.example.org": false,
	} {
		u, _ := url.Parse(address)
		if got := (Server{}).needsStartTLS(u); got != want {
			t.Errorf("%s: StartTLS is %v, want %v", address, got, want)
		}
	}
}

func TestADirectoryThatNeverAnswersIsGivenUp(t *testing.T) {
	silent, err := net.Listen("tcp", "127.0.0.1:0") // the system accepts, and nobody reads
	if err != nil {
		t.Fatal(err)
	}
	defer func() { _ = silent.Close() }()
	address := silent.Addr().String()
	var wg sync.WaitGroup
	for step, s := range map[string]Server{"binding": {URL: "ldap://" + address}, "StartTLS": {URL: "ldap://" + address, CA: "any"}, "TLS": {URL: "ldaps://" + address}} {
		wg.Go(func() {
			if _, err := s.Open(t.Context()); err == nil || !strings.HasPrefix(err.Error(), step) {
				t.Errorf("got %v, want an error in %s", err, step)
			}
		})
	}
	wg.Wait()
}

func TestSettingsThatCannotWorkAreRefused(t *testing.T) {
	for _, c := range []struct {
		change func(*Server)
		want   string
	}{
		{func(s *Server) { s.URL = "https://ldap.example.org" }, "ldaps://HOST"},
		{func(s *Server) { s.URL = "ldap://ldap.example.org/dc=example,dc=org" }, "ldaps://HOST"},
		{func(s *Server) { s.URL = "ldaps://ada:secret@ldap.example.org" }, "ldaps://HOST"},
		{func(s *Server) { s.BaseDN = "" }, "needs a base DN"},
		{func(s *Server) { s.GroupBaseDN = "groups" }, "not a DN"},
		{func(s *Server) { s.UserFilter = "objectClass=person" }, "not an LDAP filter"},
		{func(s *Server) { s.UserFilter = "(|(mail={username})(uid:caseExactMatch:={username}))" }, "only after a plain ="},
		{func(s *Server) { s.GroupFilter = "(cn=a))(|(cn=b)" }, "not an LDAP filter"},
		{func(s *Server) { s.UsernameAttribute = "uid=*)(cn" }, "not the name of an attribute"},
	} {
		s := Server{URL: "ldaps://ldap.example.org:3269/", DirectorySettings: wire.DirectorySettings{BaseDN: "dc=example,dc=org", UserFilter: "(uid={username})"}}
		if err := s.Check(); err != nil {
			t.Fatal(err)
		}
		c.change(&s)
		if err := s.Check(); err == nil || !strings.Contains(err.Error(), c.want) {
			t.Errorf("%+v: got %v, want %q", s, err, c.want)
		}
	}
}

func TestEachDirectorysMarkOfADisabledUserIsRead(t *testing.T) {
	now := time.Date(2020, 1, 1, 0, 0, 0, 0, time.UTC)
	for mark, want := range map[string]bool{
		"userAccountControl=512": false, "userAccountControl=514": true, "userAccountControl=66050": true,
		"accountExpires=0": false, "accountExpires=9223372036854775807": false, // both mean never
		"accountExpires=132223104000000000": true, "accountExpires=132223104010000000": false,
		"nsAccountLock=TRUE": true, "nsAccountLock=false": false,
		"pwdAccountLockedTime=000001010000Z": true, "pwdAccountLockedTime=00000101000000Z": true, "pwdAccountLockedTime=20191231235959Z": false,
		"pwdEndTime=20200101000000Z": true, "pwdEndTime=20200101000001Z": false, "pwdStartTime=202001010001Z": true, "pwdStartTime=20200101000000Z": false,
	} {
		name, value, _ := strings.Cut(mark, "=")
		if got := disabled(func(asked string) string { return map[string]string{name: value}[asked] }, now); got != want {
			t.Errorf("%s: disabled is %v, want %v", mark, got, want)
		}
	}
}

func TestAPasswordThatTheServerRepeatsIsWithheld(t *testing.T) {
	err := fetch.Withhold(ldap.NewError(ldap.LDAPResultInvalidCredentials, errors.New("the password is wrong")), "the password")
	if !strings.HasSuffix(err.Error(), "[withheld] is wrong") || !ldap.IsErrorAnyOf(err, ldap.LDAPResultInvalidCredentials) {
		t.Errorf("got %v", err)
	}
}
