package server

import (
	"strings"
	"testing"
	"time"

	"github.com/keyturn/keyturn/internal/wire"
	"github.com/keyturn/keyturn/test/mailbox"
	"github.com/keyturn/keyturn/test/rig"
)

// account signs a new browser in to the account page through the provider.
func (u *upstream) account(claims ...object) *browser {
	u.Helper()
	b := u.browser().open("/account")
	return u.back(b.open(b.find(`href="(/signin/`+u.name+`[^"]+)"`)), claims...)
}

func TestAnEqualAddressLinksNothingAndTheOwnerOrAnOperatorDoes(t *testing.T) {
	onBoth(t, func(s *site) {
		corp, asAda := s.withCorp(), object{"email": "ADA@example.org", "name": "Ada L", "groups": names("staff")}
		corp.signIn(asAda).shows(403, "an account with that address already")
		corp.change(object{"create_users": false})
		corp.signIn().shows(403, "No account here is linked")
		s.contains(text(s.events("login.failed")[0]["detail"]), "provider corp, subject g-1")
		s.same("users, identities and groups", []int{s.count("users"), s.count("identities"), s.count("user_groups")}, []int{1, 0, 0})

		b := s.browser().open("/account").signIn("ada")
		corp.back(b.submit("/account/providers", "link", "corp"), asAda).shows(200, "Unlink")
		tokens, ada := corp.tokens(asAda), s.admin("GET", "/users/ada", nil).Text("id")
		s.same("her claims", idClaims(tokens, "sub", "preferred_username", "email", "name", "groups"), []any{ada, "ada", "ada@example.org", "Ada L", names("corp/staff")})

		s.addUser("bob")
		bob := s.browser().open("/account").signIn("bob")
		corp.back(bob.submit("/account/providers", "link", "corp")).shows(409, "belongs to another account")
		s.refused(s.try("POST", "/users/bob/identities", object{"provider": "corp", "subject": "g-1"}), 409, "identity_taken")

		b.open("/account").submit("/account/providers", "unlink", "corp")
		s.refused(s.refreshAsWeb(tokens), 400, "invalid_grant")
		s.same("her groups", s.admin("GET", "/users/ada", nil).JSON["groups"], names())
		corp.signIn(asAda).shows(403, "No account here is linked")
		s.admin("POST", "/users/bob/identities", object{"provider": "corp", "subject": "g-1"})
		s.same("who it is", idClaims(corp.tokens(), "preferred_username"), []any{"bob"})
		s.admin("POST", "/users/bob/block", nil)
		corp.signIn().shows(403, "is blocked")
	})
}

func TestLinkingNeedsAFreshSignInThatLastsTheTrip(t *testing.T) {
	s := onSQLite(t)
	corp := s.withCorp()
	b := s.browser().open("/account").signIn("ada")
	back := corp.approve(b.submit("/account/providers", "link", "corp"))
	s.admin("POST", "/users/ada/logout", nil)
	b.open(back).shows(400, "start again")

	s.addUser("bob")
	back = corp.approve(b.open("/account").signIn("ada").submit("/account/providers", "link", "corp"))
	b.authorize("prompt", "login").signIn("bob").open(back).shows(400, "start again")

	s.wait(time.Hour)
	s.same("sent to the provider", b.open("/account").post("/account/providers", "link", "corp").page.Header.Get("Location"), "")
	s.same("identities", s.count("identities"), 0)
}

func TestTheLastWayInStaysAndAProvidersUserGetsNoOtherByThemselves(t *testing.T) {
	s, box := withMail(t, "")
	corp, other := s.withCorp(), s.upstream("other", "oidc")
	b := corp.account(object{"email": "grace@example.org"})
	b.submit("/account/providers", "unlink", "corp").shows(409, "only way to sign in")
	s.same("the status", b.post("/account/password", "password", newPassword, "new_password", newPassword).page.Status >= 400, true)
	s.same("the status", s.auth("forgot", object{"username": "grace"}).Status, 202)
	s.allMailIsDone()
	s.same("links", s.count("links"), 0)
	s.refused(s.auth("login", object{"username": "grace", "password": newPassword}), 401, "invalid_credentials")

	other.back(b.open("/account").post("/account/providers", "link", "other")).shows(403, "Only an administrator")
	corp.change(object{"allow_anyone": true}) // so nobody is ever shut out there
	other.back(b.open("/account").submit("/account/providers", "link", "other"))
	s.contains(box.Take("grace@example.org", "has changed").Text, "through other was added")
	other.change(object{"disabled": true})
	b.open("/account").submit("/account/providers", "unlink", "corp").shows(409, "only way to sign in")
	other.change(object{"disabled": false})
	b.open("/account").submit("/account/providers", "unlink", "corp")
	other.account().submit("/account/providers", "unlink", "other").shows(409, "only way to sign in")
	s.same("her names follow", idClaims(other.tokens(object{"preferred_username": "gh", "email": "grace@example.org"}), "preferred_username"), []any{"gh"})

	s.ok(s.reset(s.invite("gh", false)))
	other.account().submit("/account/providers", "unlink", "other")
	s.same("identities", s.count("identities"), 0)
}

func TestDisablingTheLastAdminsProviderIsWarnedOf(t *testing.T) {
	onBoth(t, func(s *site) {
		s.withCorp().tokens()
		s.upstream("corp2", "oidc")
		s.admin("PATCH", "/users/grace", object{"roles": names("keyturn:admin")})
		s.contains(s.admin("PATCH", "/providers/corp", object{"disabled": true}).Header.Get(wire.WarningHeader), "no user who can sign in")
		s.admin("PATCH", "/providers/corp", object{"disabled": false})
		s.same("the warning for another", s.admin("PATCH", "/providers/corp2", object{"disabled": true}).Header.Get(wire.WarningHeader), "")
	})
}

func TestALocalFactorIsAskedForAfterTheProviderAndIsNoWayAroundIt(t *testing.T) {
	s := onSQLite(t, onLocalhost)
	corp, k := s.withCorp(), s.newPasskey()
	b := corp.account().open("/account/factors")
	b.submit("/signin/enrol", "passkey", text(k.make(b.options())))

	b = corp.signIn(object{"amr": names("mfa"), "acr": "phr"}).at("Confirm that it is you")
	page := b.page
	s.same("signed in", b.signedIn(), false)
	b.page = page
	tokens := s.proved(b.submit("/signin/factor", "passkey", text(k.show(b.options()))).redeem(), "phr", "fed", "hwk", "user", "mfa")

	s.refused(s.auth("login", object{"passkey": k.shown()}), 401, "provider_required")
	b = s.browser().authorize()
	b.submit("/signin", "passkey", text(k.show(b.options()))).at("Sign in")
	s.contains(b.page.Body, "signs in with corp first")
	corp.change(object{"disabled": true})
	s.refused(s.refreshAsWeb(tokens), 400, "invalid_grant")
}

func TestLosingTheProviderOpensNoWayIn(t *testing.T) {
	for _, path := range []string{"/users/grace/identities/corp", "/providers/corp"} {
		t.Run(path, func(t *testing.T) {
			onBothWithMail(t, func(s *site, _ *mailbox.Box) {
				corp, k := s.withCorp(), s.newPasskey()
				b := corp.account().open("/account/factors")
				b.submit("/signin/enrol", "passkey", text(k.make(b.options())))
				s.admin("DELETE", path, nil)
				s.same("the status", s.auth("login", object{"passkey": k.shown()}).Status, 401)
				s.same("the status", s.auth("forgot", object{"username": "grace"}).Status, 202)
				s.allMailIsDone()
				s.same("links", s.count("links"), 0)

				s.admin("POST", "/users/grace/password", object{"password": rig.Password})
				s.ok(s.auth("login", object{"passkey": k.shown()}))
				s.same("whom she follows", s.admin("GET", "/users/grace", nil).Text("source"), "")
			})
		})
	}
}

func TestAVouchedAddressIsTakenOnlyFromAnAccountThatCanDoWithout(t *testing.T) {
	s := onSQLite(t, openRegistration)
	corp := s.withCorp()
	s.ok(s.auth("register", object{"email": "own@corp.example", "password": rig.Password}))
	corp.signIn(object{"email": "own@corp.example"}).shows(403, "an account with that address already")
	s.login("own@corp.example")
	s.ok(s.auth("register", object{"username": "eve", "email": "grace@corp.example", "password": rig.Password}))
	corp.signIn(object{"email_verified": false}).shows(403, "an account with that address already")
	s.same("her address", idClaims(corp.tokens(), "email"), []any{"grace@corp.example"})
	s.same("the other's address", s.admin("GET", "/users/eve", nil).Text("email"), "")
}

func TestALinkThatIsRefusedIsNotMade(t *testing.T) {
	s := onSQLite(t)
	corp := s.withCorp()
	s.admin("PATCH", "/users/ada", object{"groups": names(s.addGroup("local"))})
	b := s.browser().open("/account").signIn("ada").submit("/account/providers", "link", "corp")
	corp.back(b, object{"groups": numbered("g", 200)}).shows(400, "200 groups at most")
	s.same("identities and groups", []int{s.count("identities"), s.count("user_groups")}, []int{0, 1})
}

func TestAHalfFinishedSignInEndsWithItsProvider(t *testing.T) {
	s := onSQLite(t, onLocalhost)
	corp := s.withCorp()
	s.admin("POST", "/users/ada/identities", object{"provider": "corp", "subject": "g-1"})
	b := corp.back(corp.leave("acr_values", "mfa"))
	s.admin("DELETE", "/providers/corp", nil)
	b.submit("/signin/enrol", "passkey", text(s.newPasskey().make(b.options())))
	s.same("her factors", s.count("factors"), 0)
}

func TestAnOldSignInAtAProviderMeetsNoMaxAgeAndReplacesNoPassword(t *testing.T) {
	s := onSQLite(t)
	corp, old := s.withCorp(), object{"auth_time": s.now().Unix() - 86400}
	corp.signIn(old).authorize("max_age", "60").at("Sign in")
	s.admin("POST", "/users/grace/password", object{"password": rig.Password, "temporary_password": true})
	s.same("a new password is asked for", strings.Contains(corp.account(old).page.Body, `action="/signin/password"`), false)
}

func TestAnInvitationOffersAProvidersUserNoPasskeyThatCouldNotSignIn(t *testing.T) {
	s := onSQLite(t, onLocalhost)
	s.withCorp().account()
	s.admin("POST", "/users/grace/password", object{"password": rig.Password, "temporary_password": true})
	s.same("a passkey is offered", strings.Contains(s.ok(s.browser().open("/reset?token="+s.invite("grace", false)).page).Body, "data-options"), false)
}
