package passwords

import (
	"crypto/pbkdf2"
	"crypto/sha1" //nolint:gosec // only to check hashes that other systems made
	"crypto/sha256"
	"crypto/sha512"
	"encoding/base64"
	"encoding/hex"
	"errors"
	"hash"
	"regexp"
	"strconv"
	"strings"

	"golang.org/x/crypto/argon2"
	"golang.org/x/crypto/bcrypt"
)

// scheme is a parsed hash.
type scheme struct {
	matches func(password string) bool
	// current is set if the hash costs just what a new one does, and so what an unknown user does.
	current bool
}

// Anyone can make the server check a hash, so none may take more than a few seconds.
const (
	maxHashBytes    = 512
	maxBcryptCost   = 15
	maxPBKDF2Rounds = 10_000_000
)

var (
	errMalformed = errors.New("the password hash is malformed")
	errUnknown   = errors.New("the password hash is in none of the supported formats: bcrypt, argon2id, argon2i and PBKDF2")
)

// formats go by their prefix, and each parser gets the text after it.
var formats = []struct {
	prefix string
	parse  func(string) (scheme, error)
}{
	{"$argon2", parseArgon2},
	{"$2", bcryptOf(asTyped)},
	// Django
	{"argon2$argon2", parseArgon2},
	{"bcrypt$$2", bcryptOf(asTyped)},
	{"bcrypt_sha256$$2", bcryptOf(sha256Hex)},
	{"pbkdf2_sha1$", pbkdf2Of(sha1.New, literal)},
	{"pbkdf2_sha256$", pbkdf2Of(sha256.New, literal)},
	// Spring Security
	{"{argon2}$argon2", parseArgon2},
	{"{argon2@SpringSecurity_v5_8}$argon2", parseArgon2},
	{"{bcrypt}$2", bcryptOf(asTyped)},
	{"{pbkdf2}", springPBKDF2(sha1.New, 8, 185_000)},
	{"{pbkdf2@SpringSecurity_v5_8}", springPBKDF2(sha256.New, 16, 310_000)},
	// PHC strings, under Keycloak's names for the algorithms
	{"$pbkdf2$i=", pbkdf2Of(sha1.New, decode)},
	{"$pbkdf2-sha256$i=", pbkdf2Of(sha256.New, decode)},
	{"$pbkdf2-sha512$i=", pbkdf2Of(sha512.New, decode)},
}

func parse(hash string) (scheme, error) {
	if len(hash) > maxHashBytes || strings.ContainsFunc(hash, func(r rune) bool { return r < ' ' || r > '~' }) {
		return scheme{}, errMalformed
	}
	for _, format := range formats {
		if rest, ok := strings.CutPrefix(hash, format.prefix); ok {
			s, err := format.parse(rest)
			s.current = strings.HasPrefix(hash, currentPrefix)
			return s, err
		}
	}
	return scheme{}, errUnknown
}

// CheckHash refuses another system's hash that cannot be checked, or only at an absurd cost. The error never quotes it.
func CheckHash(hash string) error {
	_, err := parse(hash)
	return err
}

// hashShape is crypt(3), Spring's and LDAP's prefixes, Django's, Werkzeug's, ASP.NET's, and a bare digest.
var hashShape = regexp.MustCompile(`^(\$[\w-]{1,20}\$.{16}|\{[\w@-]{3,40}\}.|\w[\w:]{2,30}\$.*\$.{16}|AQAAAA[\w+/]{70}|\*?([[:xdigit:]]{8}){4,}$)`)

// LooksHashed reports whether text is a hash, supported or not. Taken for a
// password, it would lock its user out and let in whoever has the old database.
func LooksHashed(text string) bool {
	for _, format := range formats {
		if format.prefix != "$2" && strings.HasPrefix(text, format.prefix) { // a password may well begin with a price
			return true
		}
	}
	return hashShape.MatchString(text)
}

func decode(text string) ([]byte, error) {
	return base64.RawStdEncoding.DecodeString(strings.TrimRight(text, "="))
}

func literal(text string) ([]byte, error) { return []byte(text), nil }

func parseArgon2(rest string) (scheme, error) {
	parts := strings.Split(rest, "$")
	if len(parts) < 2 || parts[1] != "v=19" || (parts[0] != "id" && parts[0] != "i") {
		return scheme{}, errors.New("of argon2, only argon2id and argon2i in version 19 are supported")
	}
	if len(parts) != 5 {
		return scheme{}, errMalformed
	}
	costs := map[string]uint32{}
	for pair := range strings.SplitSeq(parts[2], ",") { // libraries differ in the order
		name, value, _ := strings.Cut(pair, "=")
		n, _ := strconv.ParseUint(value, 10, 32) // zero if malformed, and the largest if too large
		costs[name] = uint32(n)
	}
	memory, time, threads := costs["m"], costs["t"], costs["p"]
	salt, badSalt := decode(parts[3])
	sum, badSum := decode(parts[4])
	if errors.Join(badSalt, badSum) != nil || len(costs) != 3 || min(memory, time, threads) == 0 || len(sum) < 16 || len(sum) > 128 {
		return scheme{}, errMalformed
	}
	if memory > 256<<10 || uint64(memory)*uint64(time) > 1<<20 || time > 100 || threads > 16 {
		return scheme{}, errors.New("the argon2 cost is past the limit: 256 MiB, 16 lanes, and 1 GiB over all passes")
	}
	derive := argon2.IDKey
	if parts[0] == "i" {
		derive = argon2.Key
	}
	size, width := uint32(len(sum)), uint8(threads) //nolint:gosec // at most 128 and 16
	return scheme{matches: func(password string) bool {
		return equal(derive([]byte(password), salt, time, memory, width, size), sum)
	}}, nil
}

// asTyped cuts a password where the systems that made bcrypt hashes did, in silence.
func asTyped(password string) []byte { return []byte(password[:min(len(password), 72)]) }

func sha256Hex(password string) []byte {
	sum := sha256.Sum256([]byte(password))
	return hex.AppendEncode(nil, sum[:])
}

var bcryptShape = regexp.MustCompile(`^[aby]\$(\d\d)\$[./A-Za-z0-9]{53}$`)

func bcryptOf(prepare func(string) []byte) func(string) (scheme, error) {
	return func(rest string) (scheme, error) {
		match := bcryptShape.FindStringSubmatch(rest)
		if match == nil {
			return scheme{}, errMalformed
		}
		if cost, _ := strconv.Atoi(match[1]); cost < bcrypt.MinCost {
			return scheme{}, errMalformed
		} else if cost > maxBcryptCost {
			return scheme{}, errors.New("the bcrypt cost is past the limit of 15")
		}
		return scheme{matches: func(password string) bool {
			return bcrypt.CompareHashAndPassword([]byte("$2"+rest), prepare(password)) == nil
		}}, nil
	}
}

// pbkdf2Of parses ITERATIONS$SALT$SUM.
func pbkdf2Of(digest func() hash.Hash, readSalt func(string) ([]byte, error)) func(string) (scheme, error) {
	return func(rest string) (scheme, error) {
		parts := strings.Split(rest, "$")
		if len(parts) != 3 {
			return scheme{}, errMalformed
		}
		iterations, _ := strconv.Atoi(parts[0]) // zero if malformed, and the largest if too large
		salt, badSalt := readSalt(parts[1])
		sum, badSum := decode(parts[2])
		if errors.Join(badSalt, badSum) != nil || iterations < 1 || len(sum) < 16 || len(sum) > 128 || len(sum)%4 != 0 {
			return scheme{}, errMalformed
		}
		return newPBKDF2(digest, iterations, salt, sum)
	}
}

// springPBKDF2 parses the salt and the sum in hex. Spring leaves the parameters to the prefix.
func springPBKDF2(digest func() hash.Hash, saltBytes, iterations int) func(string) (scheme, error) {
	return func(rest string) (scheme, error) {
		both, err := hex.DecodeString(rest)
		if err != nil || len(both) != saltBytes+32 {
			return scheme{}, errors.New("the password hash does not have the length and hex form of Spring's defaults")
		}
		return newPBKDF2(digest, iterations, both[:saltBytes], both[saltBytes:])
	}
}

func newPBKDF2(digest func() hash.Hash, iterations int, salt, sum []byte) (scheme, error) {
	size := digest().Size()
	if blocks := (len(sum) + size - 1) / size; iterations > maxPBKDF2Rounds/blocks {
		return scheme{}, errors.New("the PBKDF2 cost is past the limit of 10 million iterations over all blocks")
	}
	return scheme{matches: func(password string) bool {
		derived, err := pbkdf2.Key(digest, password, salt, iterations, len(sum))
		return err == nil && equal(derived, sum)
	}}, nil
}
