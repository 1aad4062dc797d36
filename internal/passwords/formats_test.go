package passwords

import (
	"strings"
	"testing"
)

const sample = "a long walk on a short pier"

// foreign are hashes of sample, each made by the library that it is named for.
var foreign = map[string]string{
	"pyca bcrypt":          "$2b$04$mImAEJSw77Iy4CU/eTvjTeV3GF2XvpBzpt01ZZNkNE6kEe422sXbK",
	"argon2-cffi id":       "$argon2id$v=19$m=4096,t=2,p=2$aMl2d0cm19tk/+FvFC/Bdg$NCrRnWJAWw0XKrEUAjwTNvo3uFa7X/zQvdeiG3p7wuk",
	"argon2-cffi i":        "$argon2i$v=19$m=512,t=2,p=2$1OOFjHVRE8O22nhjVFCwng$Rl9DM9P1413eAe9NtYW+kg",
	"Django pbkdf2_sha256": "pbkdf2_sha256$20000$RK3PFJoa38tr9JTUFUfflZ$5+yZK41JWmksAWmHS4MliTYTnRFguk/6tmHGo2WlDKo=",
	"Django pbkdf2_sha1":   "pbkdf2_sha1$20000$jsrR8HPUCnzYXdOKEg46OK$dzqn3KLCZjG8r+5jdWZwE2BVnco=",
	"Django argon2":        "argon2$argon2id$v=19$m=4096,t=2,p=8$ZnBKbnp2cmlLQjdHN2l4OUVhZkpleg$JforE/WSFsY1Ikgflk/LR0UwVnna+0LZtJ+u4136Hxg",
	"Django bcrypt_sha256": "bcrypt_sha256$$2b$04$lIFY2wlejiU/K9xrnQrsz.3JAmkIxT6Z0WXbZBSLmw7YIlYAm.zI.",
	"Django bcrypt":        "bcrypt$$2b$04$3WjrXWS51pIfzJOSnRtEjuTP73NahfAZE5NB9m7ZXPek4is6S4oEG",
	"Spring bcrypt":        "{bcrypt}$2a$04$HhcZ5xxKt5/dCai6nQALeeiwuyf.F5TX1Tc0RwJGCyoo3owNJVLoS",
	"Spring 2y":            "$2y$04$wCD6Utka6/.DFKzQ49WWeuCJTh8MOxcTjZPB3s9/orp/E/I1Smhs2",
	"Spring pbkdf2":        "{pbkdf2}c128b931d113f7739082ca60dde347c52bb8ed6b31c024f1b6692a8a996e4c21e621c3673c19a7ac",
	"Spring pbkdf2 5.8":    "{pbkdf2@SpringSecurity_v5_8}ba4f8f1f2ea930d8b546fa61158a7ba8f77ce129d3b0c253351f6bee928d5ff10b55a4450b229944408120c02f733262",
}

func wantVerdict(t *testing.T, hash, password string, want Verdict) {
	t.Helper()
	if got, err := NewPool().Verify(t.Context(), hash, password); err != nil || got != want {
		t.Errorf("%q against %s gives %d, %v; want %d", password, hash, got, err, want)
	}
}

func TestForeignHashesMatchOnlyTheirPasswordAndAreOutdated(t *testing.T) {
	for name, hash := range foreign {
		t.Run(name, func(t *testing.T) {
			wantVerdict(t, hash, sample, Outdated)
			wantVerdict(t, hash, sample+"!", Wrong)
			if !LooksHashed(hash) {
				t.Error("it would be taken for plain text")
			}
		})
	}
}

func TestArgon2TakesSpringsPrefixesAndCostsInAnyOrder(t *testing.T) {
	hash := foreign["argon2-cffi id"]
	wantVerdict(t, "{argon2}"+hash, sample, Outdated)
	wantVerdict(t, "{argon2@SpringSecurity_v5_8}"+hash, sample, Outdated)
	wantVerdict(t, strings.Replace(hash, "m=4096,t=2,p=2", "m=4096,p=2,t=2", 1), sample, Outdated)
}

func TestBcryptCountsThe72BytesThatItsMakerCounted(t *testing.T) {
	const hash = "$2b$04$mfu8JSvrVZGI87w0GTxvEuNGnq.m12zWMSq6DCoXig9fH08X.UPFG"
	long := strings.Repeat(sample, 4)
	wantVerdict(t, hash, long, Outdated)
	wantVerdict(t, hash, long[:71], Wrong)
}

func TestPasswordThatWasHashedWithoutNormalizingMatches(t *testing.T) {
	wantVerdict(t, "$2b$04$Srlz.QpKXR3IiCxGpSaMqOKibC8sCj/t8Pt62d36HFgH.ymyJHr1i", "cafe\u0301 au lait", Outdated)
}

func TestAbsurdAndDamagedHashesAreRefused(t *testing.T) {
	for _, c := range []struct{ name, from, to, want string }{
		{"pyca bcrypt", "$04$", "$31$", "past the limit"},
		{"pyca bcrypt", "$04$", "$03$", "malformed"},
		{"pyca bcrypt", "$2b$", "$2x$", "malformed"},
		{"pyca bcrypt", "sXbK", "", "malformed"},
		{"argon2-cffi id", "m=4096", "m=99999999999", "past the limit"},
		{"argon2-cffi id", "t=2", "t=5000", "past the limit"},
		{"argon2-cffi id", "p=2", "p=257", "past the limit"},
		{"argon2-cffi id", "p=2", "p=0", "malformed"},
		{"argon2-cffi id", "argon2id", "argon2d", "only argon2id"},
		{"Django pbkdf2_sha256", "$20000$", "$2000000000$", "past the limit"},
		{"Django pbkdf2_sha256", "$20000$", "$-1$", "malformed"},
		{"Django pbkdf2_sha256", "DKo=", "", "malformed"},
		{"Django pbkdf2_sha256", "pbkdf2_sha256", "scrypt", "none of the supported"},
		{"Spring pbkdf2", "a7ac", "", "Spring's defaults"},
	} {
		if err := CheckHash(strings.Replace(foreign[c.name], c.from, c.to, 1)); err == nil || !strings.Contains(err.Error(), c.want) {
			t.Errorf("%s with %q for %q gives %v, want %q", c.name, c.to, c.from, err, c.want)
		}
	}
}

func TestUnsupportedHashIsNotTakenForAPassword(t *testing.T) {
	for text, want := range map[string]bool{
		"5f4dcc3b5aa765d61d8327deb882cf99": true, "$6$salt$0123456789abcdefghij": true, "{SSHA}c2FsdGVkIHN1bQ==": true,
		"$P$Babcdefgh0123456789abcdefghijk.": true, "scrypt:32768:8:1$salt$0123456789abcdef": true,
		sample: false, "$20 is my price": false, "Pa$$w0rd!2024": false, "deadbeef": false,
	} {
		if LooksHashed(text) != want {
			t.Errorf("LooksHashed(%q) is not %t", text, want)
		}
	}
}

func FuzzCheckHash(f *testing.F) {
	for _, hash := range foreign {
		f.Add(hash)
	}
	f.Add("$pbkdf2-sha256$i=1$AAAA$AAAAAAAAAAAAAAAAAAAAAA")
	f.Fuzz(func(t *testing.T, hash string) {
		err := CheckHash(hash)
		if err == nil && (!LooksHashed(hash) || strings.ContainsRune(hash, 0)) {
			t.Errorf("%q passes, yet would be taken for plain text or cannot be stored", hash)
		}
	})
}
