package seal

import (
	"cmp"
	"encoding/base64"
	"errors"
	"regexp"
	"strings"

	"github.com/keyturn/keyturn/internal/base/refusal"
)

var (
	// wrappedKey is the form of the transit engine's ciphertexts, in OpenBao too.
	wrappedKey = regexp.MustCompile(`^vault:v\d+:[A-Za-z0-9+/]+=*$`)
	transitKey = regexp.MustCompile(`^/?((?:\w[\w.-]*/)+)(\w[\w.-]*)$`)
)

// unwrap decrypts a master key. What was wrapped may be its 32 bytes, or the text of a key file that holds just this key.
func (s Source) unwrap(wrapped string) (key masterKey, err error) {
	if s.Transit == "" {
		return key, refusal.New(refusal.Invalid, "no_master_key", "a master key is wrapped by Vault or OpenBao").WithHint("name its key there with --transit-key MOUNT/NAME")
	}
	encoded, err := s.ask("decrypt", "ciphertext", wrapped, "plaintext")
	if err != nil {
		return key, err
	}
	raw, _ := base64.StdEncoding.DecodeString(encoded)
	if len(raw) != keySize {
		if raw, err = decodeKey(strings.TrimSpace(string(raw))); err != nil {
			return key, errors.New("what was wrapped is not a master key")
		}
	}
	key, err = newMasterKey(raw)
	key.wrapped = wrapped
	return key, err
}

func (s Source) wrap(raw []byte) (string, error) {
	// Encrypting under a mistyped name can make a key of that name, which decrypting never does. So first
	// decrypt some nonsense: the answer to that tells whether the key exists.
	_, err := s.ask("decrypt", "ciphertext", "vault:v1:AAAA", "plaintext")
	if err != nil && strings.Contains(err.Error(), "key not found") {
		return "", err
	}
	wrapped, err := s.ask("encrypt", "plaintext", base64.StdEncoding.EncodeToString(raw), "ciphertext")
	if err == nil {
		_, err = s.unwrap(wrapped) // a token that may only encrypt must not seal a store that it cannot open
	}
	return wrapped, err
}

// ask has the transit key do one operation on the value of a field, and returns a field of the answer.
func (s Source) ask(operation, field, value, answer string) (string, error) {
	parts := transitKey.FindStringSubmatch(s.Transit)
	if parts == nil {
		return "", refusal.Invalidf("--transit-key must be MOUNT/NAME, such as transit/keyturn")
	}
	ctx, cancel := s.outsideCall()
	defer cancel()
	data, err := callVault(ctx, parts[1]+operation+"/"+parts[2], map[string]string{field: value})
	if text, ok := data[answer].(string); ok {
		return text, nil
	} else if refusal.As(err) != nil {
		return "", err
	}
	why := cmp.Or(err, errors.New("its answer is not a transit engine's")).Error()
	return "", refusal.New(refusal.Unavailable, "no_master_key", "Vault does not %s with the key %s: %s", operation, s.Transit, withhold(why))
}
