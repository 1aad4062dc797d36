// Package keyfile reads signing keys in the forms that other issuers keep them in.
// Its errors never quote the text.
package keyfile

import (
	"cmp"
	"crypto"
	"crypto/ecdsa"
	"crypto/ed25519"
	"crypto/elliptic"
	"crypto/rsa"
	"crypto/x509"
	"encoding/base64"
	"encoding/json"
	"fmt"
	"regexp"
	"slices"
	"strings"

	"github.com/go-jose/go-jose/v4"

	"github.com/keyturn/keyturn/internal/refusal"
)

// Key is a key that Keyturn can publish. KID is empty if the file names none, and Private nil for a public key.
type Key struct {
	KID, Alg string
	Public   crypto.PublicKey
	Private  crypto.PrivateKey
}

// Parse reads PEM (PKCS#8, PKCS#1, SEC1, a public key or a certificate), the
// same as bare base64, a JWK or a JWKS. kid and alg may be empty.
func Parse(text, kid, alg string) (keys []Key, err error) {
	switch text = strings.TrimSpace(text); {
	case strings.HasPrefix(text, "{") || strings.HasPrefix(text, "["):
		keys, err = parseJSON([]byte(text))
	case strings.Contains(text, "-----BEGIN"):
		keys, err = parsePEM(text)
	default:
		var key Key
		key, err = parseBase64(text)
		keys = []Key{key}
	}
	switch {
	case err != nil:
		return nil, err
	case len(keys) == 0:
		return nil, refusal.Invalidf("the file holds no key for signatures")
	case len(keys) > 1 && kid != "":
		return nil, refusal.Invalidf("the file holds %d keys, and --kid names one", len(keys))
	}
	for i := range keys {
		key := &keys[i]
		if alg != "" && key.Alg != "" && alg != key.Alg {
			return nil, refusal.Invalidf("the file says that its key is for %.20q, not %s", key.Alg, alg)
		}
		key.KID, key.Alg = cmp.Or(kid, key.KID), cmp.Or(key.Alg, alg)
		if err := key.check(); err != nil {
			if len(keys) > 1 {
				err.Message = fmt.Sprintf("key %d of %d: %s", i+1, len(keys), err.Message)
			}
			return nil, err
		}
	}
	return keys, nil
}

func (k *Key) check() *refusal.Error {
	const instead = "let the old issuer serve until its tokens have expired, and let Keyturn make its own keys"
	var fits []string
	switch public := k.Public.(type) {
	case *rsa.PublicKey:
		if bits := public.N.BitLen(); bits < 2048 || bits > 8192 {
			return refusal.Invalidf("the RSA key has %d bits, and needs 2048 to 8192", bits).WithHint(instead)
		}
		if public.E < 3 || public.E%2 == 0 || public.N.Bit(0) == 0 {
			return refusal.Invalidf("the RSA key is damaged")
		}
		fits = []string{"RS256", "PS256"}
	case *ecdsa.PublicKey:
		if public.Curve != elliptic.P256() {
			return refusal.Invalidf("the curve %s is not supported, only P-256", public.Params().Name).WithHint(instead)
		}
		fits = []string{"ES256"}
	case ed25519.PublicKey:
		if fits = []string{"EdDSA"}; k.Alg == "Ed25519" {
			k.Alg = ""
		}
	default:
		return refusal.Invalidf("the key is not an RSA, P-256 or Ed25519 key; shared secrets are not supported").WithHint(instead)
	}
	if k.Alg = cmp.Or(k.Alg, fits[0]); !slices.Contains(fits, k.Alg) {
		return refusal.Invalidf("this key cannot be used for %.20q, only for %s", k.Alg, strings.Join(fits, " or "))
	}
	if k.Private != nil && !k.signs() {
		return refusal.Invalidf("the private key does not match its public half")
	}
	return refusal.As(refusal.CheckText("the kid", k.KID, refusal.MaxName))
}

func (k *Key) signs() bool {
	signer, err := jose.NewSigner(jose.SigningKey{Algorithm: jose.SignatureAlgorithm(k.Alg), Key: k.Private}, nil)
	if err != nil {
		return false
	}
	signed, err := signer.Sign([]byte("probe"))
	if err == nil {
		_, err = signed.Verify(k.Public)
	}
	return err == nil
}

func newKey(parsed any) Key {
	if private, ok := parsed.(crypto.Signer); ok {
		return Key{Public: private.Public(), Private: private}
	}
	return Key{Public: parsed}
}

func parseJSON(text []byte) (keys []Key, err error) {
	var set struct{ Keys []json.RawMessage }
	if json.Unmarshal(text, &set.Keys) != nil && json.Unmarshal(text, &set) != nil {
		return nil, refusal.Invalidf("the file begins like a JWK, but is not valid JSON")
	}
	if set.Keys == nil {
		set.Keys = []json.RawMessage{text}
	}
	for i, member := range set.Keys {
		var about struct{ Use, Alg, Ciphertext string }
		if json.Unmarshal(member, &about) == nil && (about.Use == "enc" || strings.HasPrefix(about.Alg, "RSA-OAEP")) {
			continue // other issuers publish their encryption keys in the same set
		}
		if about.Ciphertext != "" {
			return nil, errEncrypted
		}
		var jwk jose.JSONWebKey
		if jwk.UnmarshalJSON(member) != nil {
			return nil, refusal.Invalidf("key %d of %d is not a whole JWK of an RSA, P-256 or Ed25519 key", i+1, len(set.Keys))
		}
		key := newKey(jwk.Key)
		key.KID, key.Alg = jwk.KeyID, jwk.Algorithm
		keys = append(keys, key)
	}
	return keys, nil
}

var (
	// Unlike encoding/pem, this also finds a block that was indented or put on one line.
	block        = regexp.MustCompile(`(?s)-----BEGIN ([A-Z0-9 ]+)-----(.*?)-----END [A-Z0-9 ]+-----`)
	errEncrypted = refusal.Invalidf("the key is encrypted").WithHint("decrypt it first: openssl pkey -in FILE -out plain.pem")
)

func parsePEM(text string) (keys []Key, err error) {
	blocks := block.FindAllStringSubmatch(text, -1)
	if len(blocks) != strings.Count(text, "-----BEGIN") {
		return nil, refusal.Invalidf("a PEM block is cut off before its END line")
	}
	var leaf []Key
	for _, match := range blocks {
		label, body := match[1], match[2]
		switch {
		case label == "EC PARAMETERS" || (label == "CERTIFICATE" && leaf != nil): // an authority's key must never be published as ours
			continue
		case strings.Contains(label+body, "ENCRYPTED"):
			return nil, errEncrypted
		case strings.HasPrefix(label, "OPENSSH"):
			return nil, refusal.Invalidf("the key is in OpenSSH's format").WithHint("convert a copy: ssh-keygen -p -m PKCS8 -f COPY")
		}
		key, err := parseBase64(body)
		if err != nil {
			return nil, err
		}
		twin := slices.IndexFunc(keys, func(other Key) bool {
			public, ok := other.Public.(interface{ Equal(crypto.PublicKey) bool })
			return ok && public.Equal(key.Public)
		})
		switch {
		case label == "CERTIFICATE":
			leaf = []Key{key}
		case twin < 0:
			keys = append(keys, key)
		case key.Private != nil:
			keys[twin] = key
		}
	}
	if keys == nil {
		return leaf, nil
	}
	return keys, nil
}

func parseBase64(text string) (Key, error) {
	text = strings.NewReplacer(`\n`, "", `\r`, "", "=", "", "-", "+", "_", "/").Replace(strings.Join(strings.Fields(text), ""))
	der, err := base64.RawStdEncoding.DecodeString(text)
	if err == nil {
		for _, parse := range []func([]byte) (any, error){
			x509.ParsePKCS8PrivateKey,
			x509.ParsePKIXPublicKey,
			func(der []byte) (any, error) { return x509.ParsePKCS1PrivateKey(der) },
			func(der []byte) (any, error) { return x509.ParsePKCS1PublicKey(der) },
			func(der []byte) (any, error) { return x509.ParseECPrivateKey(der) },
			func(der []byte) (any, error) {
				certificate, err := x509.ParseCertificate(der)
				if err != nil {
					return nil, err
				}
				return certificate.PublicKey, nil
			},
		} {
			if parsed, err := parse(der); err == nil {
				return newKey(parsed), nil
			}
		}
	}
	return Key{}, refusal.Invalidf("this is no RSA, P-256 or Ed25519 key in PEM, base64 DER, JWK or JWKS form").
		WithHint("from a PKCS#12 or Java key store, export it first: openssl pkcs12 -in FILE -nodes -nocerts")
}
