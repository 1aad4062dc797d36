package server

import (
	"fmt"
	"io"
	"math/rand/v2"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"

	"github.com/google/uuid"

	"github.com/keyturn/keyturn/test/rig"
)

// The hashes here are of rig.Password, and were made by pyca/bcrypt, argon2-cffi, Django, Spring Security,
// Keycloak, passlib and Werkzeug; internal/passwords names each maker.
const importedBcrypt = "$2b$04$mImAEJSw77Iy4CU/eTvjTeV3GF2XvpBzpt01ZZNkNE6kEe422sXbK"

// imports checks the counts: imported, skipped and failed.
func (s *site) imports(query string, file any, counts ...int) rig.Answer {
	s.Helper()
	a := s.admin("POST", "/users/import"+query, file)
	s.same("the counts of "+a.String(), []any{a.JSON["imported"], a.JSON["skipped"], a.JSON["failed"]}, counts)
	return a
}

func (s *site) logsInAndIsUpgraded(name string) {
	s.Helper()
	s.refused(rig.PostForm(s.url+"/oauth/token", rig.Form("grant_type", "password", "client_id", "app", "username", name, "password", "not the one")),
		400, "invalid_grant")
	s.login(name)
	var hash string
	must(0, s.db().Get(s.Context(), &hash, `SELECT password_hash FROM users WHERE username = $1`, name))(s)
	s.contains("^"+hash, "^$argon2id$v=19$m=19456,t=2,p=1$")
	s.login(name)
}

func TestImportedUsersLogInAndAreUpgraded(t *testing.T) {
	passwords := []string{
		rig.Password,
		importedBcrypt,
		"$2y$04$wCD6Utka6/.DFKzQ49WWeuCJTh8MOxcTjZPB3s9/orp/E/I1Smhs2",
		"$argon2id$v=19$m=4096,t=2,p=2$aMl2d0cm19tk/+FvFC/Bdg$NCrRnWJAWw0XKrEUAjwTNvo3uFa7X/zQvdeiG3p7wuk",
		"$argon2i$v=19$m=512,t=2,p=2$1OOFjHVRE8O22nhjVFCwng$Rl9DM9P1413eAe9NtYW+kg",
		"pbkdf2_sha256$20000$RK3PFJoa38tr9JTUFUfflZ$5+yZK41JWmksAWmHS4MliTYTnRFguk/6tmHGo2WlDKo=",
		"pbkdf2_sha1$20000$jsrR8HPUCnzYXdOKEg46OK$dzqn3KLCZjG8r+5jdWZwE2BVnco=",
		"argon2$argon2id$v=19$m=4096,t=2,p=8$ZnBKbnp2cmlLQjdHN2l4OUVhZkpleg$JforE/WSFsY1Ikgflk/LR0UwVnna+0LZtJ+u4136Hxg",
		"bcrypt_sha256$$2b$04$lIFY2wlejiU/K9xrnQrsz.3JAmkIxT6Z0WXbZBSLmw7YIlYAm.zI.",
		"{bcrypt}$2a$04$HhcZ5xxKt5/dCai6nQALeeiwuyf.F5TX1Tc0RwJGCyoo3owNJVLoS",
		"{pbkdf2}c128b931d113f7739082ca60dde347c52bb8ed6b31c024f1b6692a8a996e4c21e621c3673c19a7ac",
		"{pbkdf2@SpringSecurity_v5_8}ba4f8f1f2ea930d8b546fa61158a7ba8f77ce129d3b0c253351f6bee928d5ff10b55a4450b229944408120c02f733262",
		"$pbkdf2-sha256$1000$UyolhHDu3dsbAwCglDKmVA$9gID0VOFbZlJOlxv5WMhWvY0dY.2hM9FOyZWAGsqRtw",
		"$scrypt$ln=10,r=8,p=1$7n1PKUWo9f4fg7A2pnSO8Q$9XyH0/fDJaTwke0CVsGbhrnXXmUdcsRyhKgQKm/2WpM",
		"pbkdf2:sha256:1000$IJiFW2IgrR37Afi4$820f5d19d735943e867177ce2a74d37a1050cc0c59608eb49869cb7b47ccd010",
		"scrypt:32768:8:1$g3d03cZkC9GFXtMD$86bf2ad0be835a40812df7861901abb157eea7b5c581686b4437baa2a9255535c222db02d6b78b29bc5112bd97be1784e157420733212a441d734a8eea47ba7f",
		"b'" + importedBcrypt + "'",
	}
	onBoth(t, func(s *site) {
		file := "username,password\nnone,\n"
		for i, password := range passwords {
			file += fmt.Sprintf("user%d,%q\n", i, password)
		}
		s.imports("", file, len(passwords)+1, 0, 0)
		for i := range passwords {
			s.logsInAndIsUpgraded(fmt.Sprint("user", i))
		}
		s.refused(rig.Login(s.url, "none"), 400, "invalid_grant")
		s.admin("POST", "/users/none/password", object{"password": rig.Password})
		s.login("none")
	})
}

func TestKeycloakRealmIsImported(t *testing.T) {
	user := func(algorithm string, iterations int, salt, value string, parameters object) object {
		return object{"username": algorithm, "enabled": true, "credentials": []object{{"type": "password-history"}, {"type": "password",
			"secretData":     text(object{"value": value, "salt": salt}),
			"credentialData": text(object{"algorithm": algorithm, "hashIterations": iterations, "additionalParameters": parameters}),
		}}}
	}
	users := []object{
		user("pbkdf2", 27500, "Ls6NWOW6gBHOi2FsbHcThA==", "IE9xtIRSj33imPlVoZdFDcANfi/m15buy6LF8pInbjj/P6EogIgq5C497dBpzxwruaTeHbG887QC19Tg5cXZbQ==", nil),
		user("pbkdf2-sha256", 27500, "67DLIFbWVZDVmQrycVB8yQ==", "oaJQGhLX7lRuRyu1flRz+HPVM20goLFWNvRdIt/HJfQ=", nil),
		user("pbkdf2-sha512", 27500, "TGenA3tXVk+O7i/wXPiUPg==", "vXsE6Cfst6Sf8exjN16J5KPP4JADpANHXakIiCmMKc4tIJLGRSh7seIr4Yefr5VNYKlQIOlv8Cw3YkuCqnHZaw==", nil),
		user("argon2", 5, "SCXCYjChCq1HUaT3S74l4A==", "FA/VVSxbuBVXJ6TuDe4tvqNKnFklICrn4oTV6SDpefs=",
			object{"memory": []string{"7168"}, "type": []string{"id"}, "version": []string{"1.3"}, "parallelism": []string{"1"}}),
		{"username": "ada", "firstName": "Ada", "lastName": "Lovelace", "email": "ada@example.org", "emailVerified": true,
			"enabled": false, "realmRoles": []string{"editor"}, "groups": []string{"/staff"}, "requiredActions": []string{}},
		{"username": "service-account-shop", "serviceAccountClientId": "shop"},
	}
	onBoth(t, func(s *site) {
		a := s.imports("", object{"realm": "shop", "clients": []object{{"clientId": "shop"}}, "users": users}, 5, 1, 0)
		s.same("what is ignored", a.JSON["ignored_columns"], []string{
			"composite roles (no realm's roles stand before the users)", "roles of groups (no realm's groups stand before the users)", "service accounts"})
		for _, u := range users[:4] {
			s.logsInAndIsUpgraded(u["username"].(string))
		}
		ada := s.admin("GET", "/users/ada", nil).JSON
		s.same("ada", []any{ada["name"], ada["email_verified"], ada["blocked"], ada["roles"], ada["groups"], ada["family_name"]},
			[]any{"Ada Lovelace", true, true, []string{"editor"}, []string{"/staff"}, "Lovelace"})
	})
}

// exports are small files in the shapes of other systems. Their good users log in, and their barred ones do not.
var exports = map[string]struct {
	file         string
	good, barred []string
}{
	"WordPress": {`ID,user_login,user_pass,user_email,user_activation_key,user_status,spam,deleted
1,ada,$P$BVZXW/teywiYUkQholpAJ9eGPw80qz0,ada@example.org,,0,0,0
2,bob,$wp$2y$04$S5iyGfXNw7lkRJNCfWmmTOUoeMfGIX3hPglj1hIFLThsPN1kk9S5a,bob@example.org,,0,0,0
3,eve,BCRYPT,eve@example.org,,0,1,0`, []string{"ada", "bob"}, []string{"eve"}},
	"ASP.NET": {`UserName,PasswordHash,ConcurrencyStamp,TwoFactorEnabled,LockoutEnd,LockoutEnabled,AccessFailedCount
ada,AAfSHbfoPWGHa9jHyEFNY8nR4YGTG0RxPj9w1lBHxfJPt1JxkHxnbMoKbmZxS9hKsg==,x,0,NULL,1,0
bob,AQAAAAIAAYagAAAAEIr1YU16YtUy3btBrx5sdajQIuoDs5es+Oy4M1qs7B+Wm9YI/Upa4pHDXU70Q8SQoQ==,x,0,2019-05-01 10:00:00.0000000 +02:00,1,5
eve,BCRYPT,x,0,9999-12-31 23:59:59.9999999 +00:00,1,0`, []string{"ada", "bob"}, []string{"eve"}},
	"Django": {`[{"model": "auth.group", "pk": 1, "fields": {"name": "editors"}},
{"model": "auth.user", "pk": 1, "fields": {"username": "ada", "is_active": true, "last_login": null, "password":
"scrypt$16384$ANJ8TNKJ7IjMa8CP65xM6d$8$5$9+s6aG7CWMHWTY1D62ZLjtToCvPlU0HWrXdn0yja7adte/19SHy5wZARMNnHmPszEm2KZDiFqY29F19+aA3oWw=="}},
{"model": "auth.user", "pk": 2, "fields": {"username": "eve", "is_active": false, "password": "BCRYPT"}}]`, []string{"ada"}, []string{"eve"}},
	"Supabase": {`aud,email,encrypted_password,email_change_confirm_status,raw_user_meta_data,banned_until,deleted_at
x,ada@example.org,BCRYPT,0,{},2020-01-01 00:00:00+00,
x,eve@example.org,BCRYPT,0,{},2300-01-01 00:00:00+00,
x,max@example.org,BCRYPT,0,{},,2020-01-01 00:00:00.123456+00`, []string{"ada@example.org"}, []string{"eve@example.org", "max@example.org"}},
	"Auth0's import format": {`[{"username": "ada", "custom_password_hash": {"algorithm": "bcrypt", "hash": {"value": "BCRYPT"}}},
{"username": "bob", "custom_password_hash": {"algorithm": "pbkdf2", "hash": {"encoding": "utf8",
  "value": "$pbkdf2-sha512$i=1000,l=32$uPvlbVhySsI8ne9AS+MkAw$Xi1nmebXAUUxZc28Id5O/SbOpzUtF8qTWsxX3ntglpY"}}},
{"username": "cai", "custom_password_hash": {"algorithm": "scrypt", "keylen": 32, "salt": {"value": "pinch"},
  "hash": {"encoding": "hex", "value": "47975642c6d211c275777c007534acff4b71a69a6e1cfbea431eabe2cd80181f"}}},
{"username": "eve", "password_hash": "BCRYPT", "app_metadata": {"suspended": true}}]`, []string{"ada", "bob", "cai"}, []string{"eve"}},
	"older Keycloak": {`{"realm": "shop", "users": [{"username": "ada", "enabled": true, "credentials": [{"type": "password", "algorithm": "pbkdf2-sha256",
  "hashIterations": 27500, "salt": "67DLIFbWVZDVmQrycVB8yQ==", "hashedSaltedValue": "oaJQGhLX7lRuRyu1flRz+HPVM20goLFWNvRdIt/HJfQ="}]},
{"username": "eve", "credentials": [{"type": "password", "value": "` + rig.Password + `"}]}]}`, []string{"ada"}, []string{"eve"}},
}

func TestUsersOfAnExportLogInUnlessItBarsThem(t *testing.T) {
	for name, export := range exports {
		t.Run(name, func(t *testing.T) {
			onBoth(t, func(s *site) {
				a := s.imports("", strings.ReplaceAll(export.file, "BCRYPT", importedBcrypt), len(export.good)+len(export.barred), 0, 0)
				s.same("blocked and without a password", []any{a.JSON["blocked"], a.JSON["without_password"]}, []int{len(export.barred), 0})
				for _, name := range export.good {
					s.login(name)
				}
				for _, name := range export.barred {
					s.refused(rig.Login(s.url, name), 400, "invalid_grant")
					s.admin("POST", "/users/"+name+"/unblock", nil)
					s.login(name)
				}
			})
		})
	}
}

func TestLaterImportGivesAPasswordOnlyToWhoHasNoneAndNeverLoggedIn(t *testing.T) {
	onBoth(t, func(s *site) {
		a := s.imports("", "user,email,blocked\nada,ada@example.org,\nbob,,true\ncai,,\ndan,,\neve,eve@example.org,\nfay,,\ngus,,\nhal,,\n", 8, 0, 0)
		s.same("without a password", a.JSON["without_password"], 8)
		s.admin("POST", "/users/dan/password", object{"password": "chosen by the operator"})
		must(s.db().Exec(s.Context(), `UPDATE users SET last_login_at = 1 WHERE username = 'fay'`))(s)

		file := strings.ReplaceAll(`user,email,blocked,roles,password
,ada@example.org,,keyturn:admin,HASH
bob,,false,,HASH
cai,,true,,HASH
dan,,,,HASH
eve,stranger@example.org,,,HASH
fay,,,,HASH
gus,,,,`+rig.Password+`
hal,,,,
ada,,,,HASH`, "HASH", importedBcrypt)
		for _, run := range []struct {
			query  string
			events int
		}{{"?dry_run=true", 0}, {"", 4}} {
			a = s.imports(run.query, file, 0, 9, 2)
			s.same("added, without, and events", []any{a.JSON["passwords_added"], a.JSON["without_password"], len(s.events("user.password_imported"))},
				[]int{4, 2, run.events})
			s.contains(a.Body, "may be someone else")
			s.contains(a.Body, "the user is already on line 2")
		}
		s.same("added by a rerun", s.imports("", file, 0, 9, 2).JSON["passwords_added"], 0)
		access, _ := s.login("ada")
		s.same("the audited user", s.count("audit_events WHERE type = 'user.password_imported' AND subject = '"+rig.Peek(access)["sub"].(string)+"'"), 1)
		s.same("ada's roles", s.admin("GET", "/users/ada", nil).JSON["roles"], []string{})
		s.login("gus")
		for _, name := range []string{"bob", "cai", "dan", "eve", "fay"} {
			s.refused(rig.Login(s.url, name), 400, "invalid_grant")
		}
		s.same("blocked users with a password", s.count("users WHERE blocked AND password_hash <> ''"), 2)
	})
}

func TestImportsAtOnceGiveAUserOnePassword(t *testing.T) {
	onBoth(t, func(s *site) {
		s.imports("", strings.ReplaceAll(manyUsers(50), importedBcrypt, ""), 50, 0, 0)
		added := 0
		for _, a := range inParallel(4, func(int) rig.Answer {
			return rig.PostJSON(s.url+"/admin/v1/users/import", manyUsers(50), "Authorization", "Bearer "+s.token)
		}) {
			added += int(s.ok(a).JSON["passwords_added"].(float64))
		}
		s.same("added and audited", []int{added, len(s.events("user.password_imported"))}, []int{50, 50})
	})
}

func TestImportNamesABarredUserWhoIsInTheStoreUnblocked(t *testing.T) {
	onBoth(t, func(s *site) {
		s.addUser("ada")
		s.contains(s.imports("", "user,banned\nada,yes\n", 0, 1, 1).Body, "keyturn users block")
		s.login("ada")
		s.admin("POST", "/users/ada/block", nil)
		s.imports("", "user,banned\nada,yes\n", 0, 1, 0)
	})
}

func TestImportedUserKeepsTheirSubjectAndClaims(t *testing.T) {
	onBoth(t, func(s *site) {
		const id = "0b6f3c1e-8a57-4d0e-9c53-2f1d7e6a4b10"
		s.imports("", []object{{"id": strings.ToUpper(id), "username": "ada", "password_hash": importedBcrypt,
			"roles": []string{"editor"}, "tenant": "north", "claims": object{"plan": "pro"}}}, 1, 0, 0)
		access, _ := s.login("ada")
		c := rig.Peek(access)
		s.same("the claims", []any{c["sub"], c["roles"], c["tid"], c["plan"], c["ver"]}, []any{id, []string{"editor"}, "north", "pro", s.now().UnixMilli()})
	})
}

func manyUsers(n int) string {
	var file strings.Builder
	file.WriteString("id,username,email,password_hash\n")
	for i := range n {
		fmt.Fprintf(&file, ",user%d,user%[1]d@example.org,%s\n", i, importedBcrypt)
	}
	return file.String()
}

func TestDryRunImportAndRerunAgreeOnBadRows(t *testing.T) {
	onBoth(t, func(s *site) {
		ada := s.addUser("ada", object{"email": "ada@example.org"})
		file := manyUsers(1200) + strings.Join([]string{ // past two batches, from line 1202 on
			",USER3,,",
			",ada,," + importedBcrypt,
			",eve,user1199@example.org,",
			",costly,," + strings.Replace(importedBcrypt, "$04$", "$31$", 1),
			",eve,,",
			"0b6f3c1e-8a57-4d0e-9c53-2f1d7e6a4b10,bob,,",
			"0b6f3c1e-8a57-4d0e-9c53-2f1d7e6a4b10,rob,,",
		}, "\n")
		problems := []object{
			{"line": 1202, "reason": "the username or e-mail address is already on line 5"},
			{"line": 1204, "reason": "the username or e-mail address is already on line 1201"},
			{"line": 1205, "reason": "the bcrypt cost is past the limit of 15"},
			{"line": 1208, "reason": "the ID is already on line 1207"},
		}
		s.same("a dry run's problems", s.imports("?dry_run=true", file, 1202, 5, 4).JSON["problems"], problems)
		s.same("users and events after a dry run", []int{s.count("users"), len(s.events("user.imported"))}, []int{1, 0})
		s.same("the problems", s.imports("", file, 1202, 5, 4).JSON["problems"], problems)
		s.same("a rerun's problems", s.imports("", file, 0, 1207, 4).JSON["problems"], problems)
		s.same("users and events", []int{s.count("users"), len(s.events("user.imported"))}, []int{1203, 1})
		s.same("hashes replaced", s.count("users WHERE id = '"+ada+"' AND password_hash LIKE '$2%'"), 0)

		a := s.imports("", "id,user,email\n,eva,ada@example.org\n11111111-8a57-4d0e-9c53-2f1d7e6a4b10,ada,\n", 0, 2, 2)
		s.contains(a.Body, "the e-mail address belongs to another user")
		s.contains(a.Body, "a user with another ID")
		for _, query := range []string{"?dry-run=true", "?dry_run", "?dry_run=perhaps", "?encoding=runes", "?column=user"} {
			s.refused(s.try("POST", "/users/import"+query, "user\nmax"), 400, "invalid_request")
		}
	})
}

func TestImportsAndRegistrationsAtOnceGiveEachNameOneWholeUser(t *testing.T) {
	onBoth(t, func(s *site) {
		const n = 1000
		s.admin("GET", "/users", nil) // for a token
		post := func(path, body string) rig.Answer {
			return rig.PostJSON(s.url+"/admin/v1"+path, body, "Authorization", "Bearer "+s.token)
		}
		answers := inParallel(9, func(i int) rig.Answer {
			if i < 3 {
				return post("/users/import", manyUsers(n))
			}
			return post("/users", text(object{"username": fmt.Sprint("user", i*100), "password": rig.Password}))
		})
		added := tally(answers)[http.StatusCreated]
		s.same("registrations answered", added+tally(answers)[http.StatusConflict], 6)
		for _, a := range answers[:3] {
			s.same("bad rows", s.ok(a).JSON["failed"], 0)
			added += int(a.JSON["imported"].(float64))
		}
		s.same("added, stored and named", []int{added, s.count("users"), s.count("user_names WHERE main")}, []int{n, n, n})
	})
}

func TestImportThatBreaksOffCanBeRunAgain(t *testing.T) {
	onBoth(t, func(s *site) {
		s.admin("GET", "/users", nil) // for a token
		file := manyUsers(1200)
		body, upload := io.Pipe()
		go func() {
			_, _ = io.WriteString(upload, file[:strings.Index(file, "user1100@")+len("user1100@exa")])
			upload.CloseWithError(io.ErrUnexpectedEOF)
		}()
		request := httptest.NewRequest("POST", s.url+"/admin/v1/users/import", body)
		request.Header.Set("Authorization", "Bearer "+s.token)
		answer := httptest.NewRecorder()
		s.node.Load().ServeHTTP(answer, request)
		s.contains(answer.Body.String(), "cut short")
		s.same("users of a file that was cut short", s.count("users"), 0)
		s.imports("", file, 1200, 0, 0)
		s.same("names", s.count("user_names"), 2400)
	})
}

// Users are written in ranges of their IDs, and not in the order of the file. That must not show in the outcome.
func TestImportInManyTransactionsLetsTheFirstOfTwoRowsWin(t *testing.T) {
	onBoth(t, func(s *site) {
		random, file := rand.New(rand.NewPCG(1, 2)), strings.Builder{} //nolint:gosec // seeded
		file.WriteString("id,username,email,roles\n")
		taken, winners := map[string]bool{}, map[string]string{}
		var badLines []any
		for line := 2; line < 4002; line++ {
			id := uuid.NewSHA1(uuid.Nil, fmt.Append(nil, random.IntN(50_000))).String()
			name, email := fmt.Sprint("u", random.IntN(50_000)), fmt.Sprint(random.IntN(50_000), "@example.org")
			fmt.Fprintf(&file, "%s,%s,%s,\n", id, name, email)
			if taken[id] || taken[name] || taken[email] {
				badLines = append(badLines, line)
			} else {
				taken[id], taken[name], taken[email], winners[id] = true, true, true, name
			}
		}
		var lines []any
		for _, problem := range list(s.imports("", file.String(), len(winners), len(badLines), len(badLines)), "problems") {
			lines = append(lines, problem["line"])
		}
		s.same("the bad lines", lines, badLines)
		var users []struct{ ID, Username string }
		must(0, s.db().Select(s.Context(), &users, `SELECT id, username FROM users WHERE roles = '[]' AND claims = '{}'`))(s)
		stored := map[string]string{}
		for _, u := range users {
			stored[u.ID] = u.Username
		}
		s.same("the users", stored, winners)
		s.same("transactions", len(s.events("user.imported")), 3)
	})
}

func TestJSONUnderATitleLineIsNamedAsThat(t *testing.T) {
	s := onSQLite(t)
	for _, file := range names("Our users\n[\n  {\"username\": \"ada\"}\n]", "Our users\r\n\r\n{\"username\": \"ada\"}\r\n") {
		s.contains(s.try("POST", "/users/import", file).Text("detail"), "the JSON follows a title")
	}
}
