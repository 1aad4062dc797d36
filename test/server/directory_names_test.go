package server

import (
	"strings"
	"testing"

	"github.com/keyturn/keyturn/test/rig"
	"github.com/keyturn/keyturn/test/slapd"
)

func TestWhatAUserCanWriteInTheDirectoryGivesNoGroupAndNoColleaguesName(t *testing.T) {
	c := onSQLite(t, directoryJobByHand).withDirectory()
	ada, eve := c.claims("ada")["sub"], "uid=ada,"+slapd.User("bob")
	c.ldap.Add(eve, "objectClass", "inetOrgPerson", "objectClass", "extensibleObject", "cn", "admins", "sn", "Eve", "member", eve,
		"mail", "eve@example.org", "userPassword", rig.Password)
	c.ldap.Add("cn=root,"+eve, "objectClass", "groupOfNames", "member", eve)
	c.ldap.Set(slapd.User("ada"), "displayName", "Ada L")
	c.same("her groups", c.claims("eve@example.org")["groups"], names())
	c.sync("2 users, 0 blocked, 1 changed")
	c.same("who has the name", c.user("ada", "id"), []any{ada})

	c.set(object{"one_level": true})
	c.refused(c.attempt("eve@example.org", rig.Password), 401, "invalid_credentials")
	c.login("ada")
	c.contains(c.try("PATCH", "/providers/corp", object{"group_filter": "(member={0})"}).Body, "takes no placeholder")
}

func TestAnUnconfirmedAddressKeepsNoUserOfADirectoryOut(t *testing.T) {
	c := onSQLite(t, openRegistration).withDirectory()
	c.ok(c.auth("register", object{"username": "eve", "email": "ada@example.org", "password": newPassword}))
	c.ok(c.attempt("ada@example.org", newPassword))
	c.same("her groups", c.claims("ada@example.org")["groups"], names("corp/staff"))
	c.same("who has the address", c.user("ada@example.org", "username"), []any{"ada"})
}

func TestAUserWhoHasLeftOneDirectoryIsLookedForInTheNext(t *testing.T) {
	c, next := onSQLite(t, directoryJobByHand).withDirectory(), slapd.Start(t)
	before := c.claims("ada")["sub"]
	c.ldap.Delete(slapd.User("ada"))
	c.sync("1 users, 1 blocked, 0 changed")
	next.AddUser("ada")
	c.addDirectory("next", next)
	c.same("it is another account", c.claims("ada")["sub"] != before, true)
	c.same("whom ada follows", c.user("ada", "source"), []any{"next"})
}

func TestAPasskeyOfADirectorysUserWorksOnlyWhileTheDirectoryHasThem(t *testing.T) {
	c := onSQLite(t, onLocalhost, directoryJobByHand).withDirectory()
	k := c.addPasskey("bob")
	login := func() rig.Answer { return c.auth("login", object{"passkey": k.shown()}) }
	c.ok(login())
	c.ldap.Delete(slapd.User("bob"))
	c.refused(login(), 401, "invalid_passkey")
	c.ldap.Stop()
	c.refused(login(), 503, "provider_unavailable")
}

func TestAnAddressThatTwoEntriesHaveGoesToNeitherAnew(t *testing.T) {
	c := onSQLite(t).withDirectory()
	c.ldap.Set(slapd.User("bob"), "mail", "ada@example.org")
	c.login("bob")
	c.same("his address", c.user("bob", "email", "email_verified"), []any{"", false})
	c.ldap.Set(slapd.User("bob"), "mail", "bob@example.org")
	c.login("ada")
	c.ldap.Set(slapd.User("bob"), "mail", "ada@example.org")
	c.login("ada")
	c.sync("2 users, 0 blocked, 0 changed")
	c.same("her address", c.user("ada", "email", "email_verified"), []any{"ada@example.org", true})

	c.ldap.AddUser("eve-before", "mail", "eve@example.org", "pwdAccountLockedTime", "000001010000Z")
	c.ldap.AddUser("eve", "mail", "eve@example.org")
	c.login("eve")
	c.same("an address that a disabled entry has too", c.user("eve", "email"), []any{"eve@example.org"})
}

func TestANameThatTwoEntriesHaveIsNotTriedInTheNextDirectory(t *testing.T) {
	c, next := onSQLite(t).withDirectory(), slapd.Start(t)
	c.ldap.Set(slapd.User("bob"), "mail", "ada@example.org")
	next.AddUser("eve", "mail", "ada@example.org")
	c.addDirectory("next", next)
	c.refused(c.attempt("ada@example.org", rig.Password), 401, "invalid_credentials")
	c.same("binds there", next.Binds(slapd.User("eve")), 0)
}

func TestOneUsersEntryOrGroupsKeepNobodyFromBeingBlocked(t *testing.T) {
	c := onSQLite(t).withDirectory()
	c.ldap.AddUser("eve")
	for _, name := range names("ada", "bob", "eve") {
		c.login(name)
	}
	parent := slapd.Groups
	for _, name := range numbered("unit", 501) { // one more than slapd sends, and all with one name
		unit := "ou=" + name + "," + parent
		c.ldap.Add(unit, "objectClass", "organizationalUnit")
		c.ldap.Add("cn=same,"+unit, "objectClass", "groupOfNames", "member", slapd.User("bob"))
	}
	c.ldap.Set(slapd.User("eve"), "displayName", strings.Repeat("e", 600<<10))
	c.ldap.Delete(slapd.User("ada"))
	c.refused(c.attempt("bob", rig.Password), 403, "access_denied")
	c.refused(c.attempt("eve", rig.Password), 401, "invalid_credentials")
	c.sync("3 users, 2 blocked, 0 changed, 1 with too many or unusable groups: bob")

	c.set(object{"group_base_dn": slapd.Groups, "groups_one_level": true})
	c.ldap.AddGroup("near", "bob")
	c.same("his groups right under the base", c.claims("bob")["groups"], names("corp/near"))
}

func TestAPasswordThatTheDirectoryWantsChangedGetsNoTokens(t *testing.T) {
	c, policy := onSQLite(t).withDirectory(), "cn=policy,"+slapd.Domain
	c.ldap.Add(policy, "objectClass", "device", "objectClass", "pwdPolicy", "pwdAttribute", "userPassword", "pwdMustChange", "TRUE")
	c.ldap.Set(slapd.User("bob"), "pwdPolicySubentry", policy)
	c.ldap.Set(slapd.User("bob"), "pwdReset", "TRUE")
	c.refused(c.attempt("bob", "not his password"), 401, "invalid_credentials")
	c.refused(c.attempt("bob", rig.Password), 401, "password_change_required")
	c.contains(c.onPage("bob", rig.Password).Body, "must first be changed at corp")
	c.same("audited refusals", len(c.events("login.failed")), 3)
	c.ldap.Set(slapd.User("bob"), "pwdReset", "FALSE")
	c.login("bob")
}

func TestDoubtAboutGroupsKeepsNobodyFromBeingBlocked(t *testing.T) {
	c, members := onSQLite(t).withDirectory(), numbered("member", 11)
	for _, name := range members {
		c.ldap.AddUser(name)
	}
	c.ldap.AddGroup("all", members...)
	for _, name := range append(members, "bob") {
		c.login(name)
	}
	c.ldap.Set(slapd.Group("all"), "cn", "all", strings.Repeat("a", 600<<10))
	c.ldap.Delete(slapd.User("bob"))
	c.contains(c.try("POST", "/jobs/directory/run", nil).Text("detail"), "11 of 11 users have lost all their groups")
	c.same("bob is blocked, and a member keeps the group", []any{c.user("bob", "blocked")[0], c.user(members[0], "groups")[0]}, []any{true, names("corp/all")})
}
