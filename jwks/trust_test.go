package jwks_test

import (
	"crypto"
	"crypto/ecdsa"
	"crypto/ed25519"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/rsa"
	"crypto/sha256"
	"encoding/base64"
	"encoding/json"
	"errors"
	"maps"
	"strings"
	"testing"
	"time"

	"github.com/go-jose/go-jose/v4"

	"github.com/keyturn/keyturn/jwks"
)

type object = map[string]any

var (
	ecKey  = must(ecdsa.GenerateKey(elliptic.P256(), rand.Reader))
	rsaKey = must(rsa.GenerateKey(rand.Reader, 2048))
	now    = time.Unix(1_800_000_000, 0)
)

func newTrust() jwks.Trust {
	document := must(json.Marshal(object{"keys": []any{
		object{"kty": "from the future", "kid": "odd"},
		jose.JSONWebKey{Key: ecKey.Public(), KeyID: "ec", Algorithm: "ES256"},
		jose.JSONWebKey{Key: rsaKey.Public(), KeyID: "rsa", Algorithm: "RS256"},
		jose.JSONWebKey{Key: ecKey.Public(), KeyID: "enc", Algorithm: "ES256", Use: "enc"},
	}}))
	return jwks.Trust{Issuer: "https://id.example", Keys: must(jwks.ParseKeySet(document)), Revocations: &jwks.RevocationList{}}
}

func sign(alg jose.SignatureAlgorithm, key any, kid, typ string, changes object) string {
	claims := object{"iss": "https://id.example", "sub": "ada", "aud": []string{"a"}, "exp": now.Unix() + 1, "iat": now.Unix(),
		"jti": "j", "sid": "s", "client_id": "c", "ver": 7, "token_use": "access"}
	maps.Copy(claims, changes)
	signer := must(jose.NewSigner(jose.SigningKey{Algorithm: alg, Key: key}, (&jose.SignerOptions{}).WithType(jose.ContentType(typ)).WithHeader("kid", kid)))
	return must(must(signer.Sign(must(json.Marshal(claims)))).CompactSerialize())
}

func with(changes object) string { return sign(jose.ES256, ecKey, "ec", "JWT", changes) }

func samples() map[string]error {
	good := strings.Split(with(nil), ".")
	header := func(text string) string { return base64.RawURLEncoding.EncodeToString([]byte(text)) }
	return map[string]error{
		with(nil): nil,
		sign(jose.RS256, rsaKey, "rsa", "at+jwt", nil):                                  nil,
		with(object{"exp": now.Unix()}):                                                 jwks.ErrExpired,
		with(object{"exp": nil}):                                                        jwks.ErrInvalid,
		with(object{"aud": nil}):                                                        jwks.ErrInvalid,
		with(object{"nbf": now.Unix() + 600}):                                           jwks.ErrInvalid,
		with(object{"iss": "https://id.example/"}):                                      jwks.ErrInvalid,
		with(object{"token_use": "id"}):                                                 jwks.ErrInvalid,
		sign(jose.ES256, ecKey, "ec", "logout+jwt", nil):                                jwks.ErrInvalid,
		sign(jose.ES256, ecKey, "enc", "JWT", nil):                                      jwks.ErrInvalid,
		sign(jose.PS256, rsaKey, "rsa", "JWT", nil):                                     jwks.ErrInvalid,
		sign(jose.HS256, rsaKey.N.Bytes(), "rsa", "JWT", nil):                           jwks.ErrInvalid,
		header(`{"alg":"none","kid":"ec","typ":"JWT"}`) + "." + good[1] + ".":           jwks.ErrInvalid,
		good[0] + "." + strings.Split(with(object{"sub": "x"}), ".")[1] + "." + good[2]: jwks.ErrInvalid,
		strings.Join(good, ".") + ".":                                                   jwks.ErrInvalid,
		strings.Repeat("a", 1<<20):                                                      jwks.ErrInvalid,
		"":                                                                              jwks.ErrInvalid,
	}
}

func TestOnlyAGenuineAccessTokenPasses(t *testing.T) {
	trust := newTrust()
	for token, want := range samples() {
		for _, trust := range []jwks.Trust{newTrust(), trust, trust} { // with headers that are new, and known
			if _, err := trust.Check(token, now); !errors.Is(err, want) {
				t.Errorf("%.300s: got %v, want %v", token, err, want)
			}
		}
	}
}

func TestUnderAKnownHeaderEachAlgorithmStillRefusesEveryChange(t *testing.T) {
	for alg, key := range map[jose.SignatureAlgorithm]crypto.Signer{
		jose.RS256: rsaKey, jose.PS256: rsaKey, jose.ES256: ecKey, jose.EdDSA: ed25519.NewKeyFromSeed(make([]byte, 32)),
	} {
		trust, token := newTrust(), sign(alg, key, "k", "JWT", nil)
		trust.Keys = must(jwks.ParseKeySet(must(json.Marshal(object{"keys": []any{jose.JSONWebKey{Key: key.Public(), KeyID: "k", Algorithm: string(alg)}}}))))
		for range 2 {
			must(trust.Check(token, now))
		}
		for i := range len(token) - 1 { // the last character has spare bits
			for _, changed := range []string{token[:i], token[:i] + string(token[i]^1) + token[i+1:]} {
				if _, err := trust.Check(changed, now); !errors.Is(err, jwks.ErrInvalid) {
					t.Fatalf("%s, changed at %d: %v", alg, i, err)
				}
			}
		}
		if trust.Revocations.Add(now, entry("kid", "k")); !errors.Is(func() error { _, err := trust.Check(token, now); return err }(), jwks.ErrRevoked) {
			t.Errorf("%s: a revoked key is still trusted", alg)
		}
	}
}

func FuzzCheck(f *testing.F) {
	trust := newTrust()
	for token := range samples() {
		f.Add(token[:min(len(token), 2000)])
	}
	f.Fuzz(func(t *testing.T, token string) {
		if claims, err := trust.Check(token, now); err == nil && claims.Subject != "ada" {
			t.Fatalf("accepted a token for %q, which nobody signed", claims.Subject)
		}
	})
}

func entry(claim, value string) jwks.Revocation {
	sum := sha256.Sum256([]byte(value))
	return jwks.Revocation{Claim: claim, SHA256: base64.RawURLEncoding.EncodeToString(sum[:]), Until: now.Unix() + 30}
}

func TestRevocationsReachJustTheirTokensAndAreForgotten(t *testing.T) {
	below := func(ver int64) jwks.Revocation { e := entry("sub", "ada"); e.BelowVersion = ver; return e }
	before := func(at int64) jwks.Revocation { e := entry("client_id", "c"); e.IssuedBefore = at; return e }
	for e, want := range map[jwks.Revocation]error{
		entry("sid", "s"): jwks.ErrRevoked, entry("jti", "j"): jwks.ErrRevoked, entry("kid", "ec"): jwks.ErrRevoked,
		below(8): jwks.ErrRevoked, before(now.Unix() + 1): jwks.ErrRevoked,
		below(7): nil, before(now.Unix()): nil, entry("sid", "j"): nil, entry("unheard_of", "s"): nil,
	} {
		trust := newTrust()
		trust.Revocations.Add(now, e)
		if _, err := trust.Check(with(nil), now); !errors.Is(err, want) {
			t.Errorf("%+v: got %v, want %v", e, err, want)
		}
		trust.Revocations.Add(now.Add(time.Minute))
		if _, err := trust.Check(with(nil), now); err != nil {
			t.Errorf("%+v is not forgotten: %v", e, err)
		}
	}
}
