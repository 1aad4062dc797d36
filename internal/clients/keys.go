package clients

import (
	"crypto/rsa"
	"encoding/json"

	"github.com/go-jose/go-jose/v4"

	"github.com/keyturn/keyturn/internal/refusal"
)

// Keys returns the public keys with which the client signs its assertions.
func (s *Settings) Keys() ([]jose.JSONWebKey, error) {
	if s.JWKS == nil {
		return nil, nil
	}
	var set jose.JSONWebKeySet
	if json.Unmarshal(s.JWKS, &set) == nil && len(set.Keys) > 0 {
		return set.Keys, nil
	}
	var key jose.JSONWebKey
	if key.UnmarshalJSON(s.JWKS) != nil {
		return nil, refusal.Invalidf("the client's JWKS is not a JWK or a set of them with RSA, EC or Ed25519 keys")
	}
	return []jose.JSONWebKey{key}, nil
}

func (s *Settings) checkKeys() error {
	keys, err := s.Keys()
	if err != nil || keys == nil {
		return err
	}
	if len(keys) > 10 {
		return refusal.Invalidf("a client may have 10 keys at most")
	}
	for _, key := range keys {
		if !key.IsPublic() {
			return refusal.Invalidf("the client's JWKS holds a private or shared key; give only public ones")
		}
		if public, ok := key.Key.(*rsa.PublicKey); ok && (public.N.BitLen() < 2048 || public.N.BitLen() > 8192) {
			return refusal.Invalidf("the client's RSA key has %d bits, and needs 2048 to 8192", public.N.BitLen())
		}
	}
	s.JWKS, err = json.Marshal(jose.JSONWebKeySet{Keys: keys})
	return err
}
