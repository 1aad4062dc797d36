package passwords

import (
	"encoding/base64"
	"errors"
	"fmt"
	"strings"

	"golang.org/x/crypto/argon2"
)

// scheme is a parsed hash.
type scheme struct {
	matches func(password string) bool
	// current is set if the hash costs just what a new one does, and so what an unknown user does.
	current bool
}

var errMalformed = errors.New("the password hash is malformed")

func parse(hash string) (scheme, error) {
	if strings.HasPrefix(hash, "$argon2") {
		return parseArgon2(hash)
	}
	return scheme{}, errMalformed
}

func decode(text string) ([]byte, error) {
	return base64.RawStdEncoding.DecodeString(strings.TrimRight(text, "="))
}

func parseArgon2(hash string) (scheme, error) {
	parts := strings.Split(hash, "$")
	if len(parts) != 6 || parts[2] != "v=19" || (parts[1] != "argon2id" && parts[1] != "argon2i") {
		return scheme{}, errors.New("of argon2, only argon2id and argon2i in version 19 are supported")
	}
	var memory, time uint32
	var threads uint8
	_, err := fmt.Sscanf(parts[3], "m=%d,t=%d,p=%d", &memory, &time, &threads)
	salt, badSalt := decode(parts[4])
	sum, badSum := decode(parts[5])
	if errors.Join(err, badSalt, badSum) != nil || time == 0 || threads == 0 || len(sum) < 16 || len(sum) > 128 {
		return scheme{}, errMalformed
	}
	if memory > 256<<10 || uint64(memory)*uint64(time) > 1<<20 || time > 100 || threads > 16 {
		return scheme{}, errors.New("the argon2 cost is past the limit: 256 MiB, 16 lanes, and 1 GiB over all passes")
	}
	derive := argon2.IDKey
	if parts[1] == "argon2i" {
		derive = argon2.Key
	}
	size := uint32(len(sum)) //nolint:gosec // at most 128
	return scheme{
		matches: func(password string) bool {
			return equal(derive([]byte(password), salt, time, memory, threads, size), sum)
		},
		current: strings.HasPrefix(hash, currentPrefix),
	}, nil
}
