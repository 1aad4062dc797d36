package server

import (
	"bytes"
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/fxamacker/cbor/v2"

	"github.com/keyturn/keyturn/issuer"
	"github.com/keyturn/keyturn/test/rig"
)

func TestAPasskeyAloneIsTwoFactorsAndEachWrongAnswerIsRefused(t *testing.T) {
	onBoth(t, func(s *site) {
		id := s.addUser("ada")
		s.addUser("bob")
		s.addClient("shop", object{"public": true, "first_party": true, "grants": names("password"), "origins": names("http://shop.localhost")})
		k, bobs := s.addPasskey("ada"), s.addPasskey("bob")
		login := func(answer object) rig.Answer { return s.auth("login", object{"passkey": answer}) }
		s.same("sub", rig.Peek(s.proved(login(k.shown()), "phr", "hwk", "user", "mfa").Text("access_token"))["sub"], id)
		s.refused(s.loginWith("ada", ""), 401, "otp_required")

		for what, bend := range map[string]func(*passkey){
			"another origin":         func(k *passkey) { k.origin = "http://localhost.example" },
			"another client's page":  func(k *passkey) { k.origin = "http://shop.localhost" },
			"another domain":         func(k *passkey) { k.domain = "example.org" },
			"no user verification":   func(k *passkey) { k.flags = present },
			"no user presence":       func(k *passkey) { k.flags = verified },
			"another key":            func(k *passkey) { k.key = bobs.key },
			"another user's handle":  func(k *passkey) { k.handle = bobs.handle },
			"an unknown ID":          func(k *passkey) { k.id = "unknown" },
			"a counter that is back": func(k *passkey) { k.counter = 0 },
		} {
			bent := *k
			bend(&bent)
			if a := login(bent.shown()); a.Status != 401 || a.Text("code") != "invalid_passkey" {
				s.Errorf("with %s: %s", what, a)
			}
		}
		s.refused(login(object{"id": 7}), 401, "invalid_passkey")
		s.refused(login(k.show(object{"challenge": b64(make([]byte, 40))})), 401, "invalid_passkey")
		forShop := func() any { return s.ok(s.auth("passkey", object{"client_id": "shop"})).JSON["publicKey"] }
		s.refused(login(k.show(forShop())), 401, "invalid_passkey")
		late := k.shown()
		s.wait(time.Hour)
		s.refused(login(late), 401, "invalid_passkey")

		// A passkey manager has taken it in: it can now be synced, and its copies count by themselves.
		k.flags, k.counter = k.flags|syncable, 0
		answer, nodes := text(object{"passkey": k.shown()}), []string{s.url, s.another()}
		s.same("one answer at two nodes", tally(inParallel(6, func(i int) rig.Answer { return rig.PostJSON(nodes[i%2]+"/auth/login", answer) })), map[int]int{200: 1, 401: 5})
		k.origin = "http://shop.localhost"
		s.proved(s.auth("login", object{"client_id": "shop", "passkey": k.show(forShop())}), "phr", "swk", "user", "mfa")

		s.admin("POST", "/users/bob/block", nil)
		s.refused(login(bobs.shown()), 401, "invalid_passkey")
	}, onLocalhost)
}

func TestAPasskeyIsASecondFactorOnlyForItsOwnUserAndBrowser(t *testing.T) {
	s := onSQLite(t, onLocalhost)
	b := s.withWeb()
	s.addUser("bob")
	k, bobs := s.addPasskey("ada"), s.addPasskey("bob")
	k.flags = present // a security key without a PIN
	b.authorize().signIn("ada").at("Confirm that it is you")
	elsewhere := s.browser().authorize().signIn("ada").options()
	for _, answer := range []object{bobs.show(b.options()), k.show(elsewhere)} {
		b.submit("/signin/factor", "passkey", text(answer)).at("Confirm that it is you")
		s.same("the status", b.page.Status, 400)
	}
	s.proved(b.submit("/signin/factor", "passkey", text(k.show(b.options()))).redeem(), "phr", "pwd", "hwk", "user", "mfa")

	access := s.ok(s.auth("login", credentials("ada", object{"passkey": k.shown()}))).Text("access_token")
	s.refused(s.auth("factors/totp", object{"passkey": bobs.shown()}, bearing(access)...), 403, "invalid_passkey")
	s.refused(s.auth("factors/totp", object{"passkey": k.shown()}, bearing(access)...), 403, "invalid_passkey")
	k.flags |= verified
	options := s.ok(s.auth("factors/passkey", object{"passkey": k.shown()}, bearing(access)...)).JSON["publicKey"]
	s.refused(s.auth("factors/passkey/confirm", object{"passkey": bobs.make(options)}, bearing(access)...), 409, "factor_exists")
}

func TestAnInvitedUserNeverHasAPasswordAndKeepsAWayIn(t *testing.T) {
	s, box := withMail(t, "")
	s.withWeb()
	s.admin("POST", "/users", object{"email": "grace@example.org", "no_password": true})
	token := s.invite("grace@example.org", true)
	s.contains(box.Take("grace@example.org", "Your account").Text, s.cfg.Issuer+"/reset?token="+token)
	b, k := s.browser().open("/reset?token="+token).at("Set up your account"), s.newPasskey()
	k.flags = present
	b.submit("/reset", "passkey", text(k.make(b.options()))).at("Set up your account")
	k.flags |= verified
	b.submit("/reset", "passkey", text(k.make(b.options()))).at("Save your recovery codes")
	s.browser().open("/reset?token=" + token).at("This link no longer works")

	b.authorize()
	tokens := s.proved(b.submit("/signin", "passkey", text(k.show(b.options()))).redeem(), "phr", "hwk", "user", "mfa")
	s.same("email_verified", rig.Peek(tokens.Text("id_token"))["email_verified"], true)
	id := b.open("/account").find(`name="remove" value="([^"]+)"`)
	s.contains(b.submit("/account/factors", "remove", id).page.Body, "only way to sign in")
	s.contains(b.submit("/account/factors", "rename", id, "name", "<i>Mine</i>").page.Body, "&lt;i&gt;Mine")

	// A new invitation neither skips the passkey nor adds another.
	other := s.browser().open("/reset?token=" + s.invite("grace@example.org", false)).at("Choose a new password")
	s.contains(other.submit("/reset", "password", newPassword).page.Body, "has a second factor")
	other.submit("/reset", "password", newPassword, "passkey", text(k.show(other.options()))).at("Your password is set")

	// Only a sign-in without the password shows that she can do without it.
	b.open("/account").submit("/signin", "username", "grace@example.org", "password", newPassword)
	b.submit("/signin/factor", "passkey", text(k.show(b.options())))
	s.contains(b.submit("/account/password", "remove", "yes").page.Body, "needs a recent sign-in")
	b.open("/signin").submit("/signin", "passkey", text(k.show(b.options()))).submit("/account/password", "remove", "yes").at("Your password is removed")
	s.refused(s.auth("login", object{"username": "grace@example.org", "password": newPassword}), 401, "invalid_credentials")
}

func TestAnAppsCodeDoesNotReachThePasskeysButARecoveryCodeDoes(t *testing.T) {
	s := onSQLite(t, onLocalhost)
	b := s.withWeb()
	p := s.addApp("ada")
	access := s.ok(s.loginWith("ada", p.code())).Text("access_token")
	begin := func(code any) rig.Answer {
		return s.auth("factors/passkey", object{"password": rig.Password, "otp": code}, bearing(access)...)
	}
	id := s.ok(s.auth("factors/passkey/confirm", object{"passkey": s.newPasskey().make(s.ok(begin(p.code())).JSON["publicKey"])}, bearing(access)...)).Text("id")
	s.refused(begin(p.code()), 403, "passkey_required")
	s.ok(begin(p.recovery[0]))

	const why = "needs a sign-in with a passkey"
	b.open("/account").signIn("ada").submit("/signin/factor", "otp", p.code())
	s.contains(b.submit("/account/factors", "remove", id).page.Body, why)
	s.contains(b.submit("/account/factors", "renew", "yes").page.Body, why)
	s.contains(b.open("/account/factors").page.Body, "with one that you have")
	s.same("whether it offers to make one", strings.Contains(b.page.Body, "data-options"), false)
	b.open("/signin").signIn("ada").submit("/signin/factor", "otp", p.recovery[1].(string))
	s.contains(b.submit("/account/factors", "remove", id).page.Body, "It is removed")
	s.proved(b.authorize().redeem(), "mfa", "pwd", "otp", "mfa")
}

func TestAKeyWithoutAPINIsNoWayInByItself(t *testing.T) {
	s := onSQLite(t, onLocalhost)
	b := s.withWeb()
	whole, bare := s.addPasskey("ada"), s.newPasskey()
	bare.flags = present
	signIn := func() { b.open("/signin").submit("/signin", "passkey", text(whole.show(b.options()))) }
	signIn()
	id := b.find(`name="remove" value="([\w-]{36})"`)
	b.open("/account/factors").submit("/signin/enrol", "passkey", text(bare.make(b.options()))).at("Your account")
	b.submit("/account/password", "remove", "yes").at("Your password is removed")
	signIn()
	s.contains(b.submit("/account/factors", "remove", id).page.Body, "only way to sign in")

	b.submit("/account/password", "new_password", rig.Password).at("Your password is changed")
	signIn()
	s.contains(b.submit("/account/factors", "remove", id).submit("/account/password", "remove", "yes").page.Body, "only way to sign in")
}

func TestAnIssuerAtAnIPAddressSaysWhyItHasNoPasskeys(t *testing.T) {
	s := onSQLite(t)
	b := s.withWeb().open("/account").signIn("ada")
	for _, path := range []string{"/account", "/account/factors", "/reset?token=" + s.invite("ada", false)} {
		s.contains(b.open(path).page.Body, "address is an IP address")
	}
	s.refused(s.auth("passkey", nil), 409, "no_passkeys")
	s.same("the answer to acr_values=phr", b.authorize("acr_values", "phr").result().Get("error"), "unmet_authentication_requirements")
	s.same("the levels", rig.Get(s.url + "/.well-known/openid-configuration").JSON["acr_values_supported"], names("pwd", "mfa"))

	cfg := s.cfg
	cfg.PasskeyDomain = "example.org"
	_, err := issuer.Open(t.Context(), cfg)
	s.contains(fmt.Sprint(err), "--passkey-domain")
}

func TestAKeyThatGetsItsPINLaterSignsInAloneOnlyAfterAUseWithThePassword(t *testing.T) {
	s := onSQLite(t, onLocalhost)
	b, k := s.withWeb(), s.newPasskey()
	k.flags = present
	b.open("/account").signIn("ada").open("/account/factors").submit("/signin/enrol", "passkey", text(k.make(b.options())))
	k.flags = present | verified
	s.refused(s.auth("login", object{"passkey": k.shown()}), 401, "invalid_passkey")
	s.ok(s.auth("login", object{"username": "ada", "password": rig.Password, "passkey": k.shown()}))
	s.ok(s.auth("login", object{"passkey": k.shown()}))
}

func TestAPasskeyThatWouldTakeLongToCheckIsRefused(t *testing.T) {
	s := onSQLite(t, onLocalhost)
	s.addUser("ada")
	access, _ := s.login("ada")
	k := s.newPasskey()
	add := func(keyBytes int) rig.Answer {
		clientData, authData := k.begin("webauthn.create", s.ok(s.auth("factors/passkey", object{"password": rig.Password}, bearing(access)...)).JSON["publicKey"], 64)
		public := must(cbor.Marshal(map[int]any{1: 3, 3: -257, -1: bytes.Repeat([]byte{0xff}, keyBytes), -2: []byte{1, 0, 1}}))(t)
		authData = slices.Concat(authData, make([]byte, 16), []byte{0, 26}, []byte(k.id), public)
		return s.auth("factors/passkey/confirm", object{"passkey": k.answer(object{"clientDataJSON": b64(clientData),
			"attestationObject": b64(must(cbor.Marshal(object{"fmt": "none", "attStmt": object{}, "authData": authData}))(t))})}, bearing(access)...)
	}
	s.contains(add(2048).Text("detail"), "key is larger than the limit")
	s.contains(add(20_000).Text("detail"), "answer is larger than the limit")
	s.ok(add(1024))

	stored := text(object{"publicKey": make([]byte, 2048)}) // as an import could have written it
	must(s.db().Exec(t.Context(), `UPDATE factors SET content = $1`, []byte(stored)))(t)
	s.contains(s.auth("login", object{"passkey": k.shown()}).Text("detail"), "key is larger than the limit")
}
