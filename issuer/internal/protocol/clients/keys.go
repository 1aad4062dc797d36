package clients

import (
	"bytes"
	"context"
	"encoding/json"
	"slices"

	"github.com/go-jose/go-jose/v4"

	"github.com/keyturn/keyturn/internal/base/fetch"
	"github.com/keyturn/keyturn/internal/base/keyfile"
	"github.com/keyturn/keyturn/internal/base/refusal"
	"github.com/keyturn/keyturn/internal/wire"
	"github.com/keyturn/keyturn/issuer/internal/protocol/foreign"
)

func hasKeys(s *wire.ClientSettings) bool { return s.JWKS != nil || s.JWKSURI != "" }

// keysOf returns the public keys that were registered with the client.
func keysOf(s *wire.ClientSettings) ([]jose.JSONWebKey, error) {
	if s.JWKS == nil {
		return nil, nil
	}
	keys, err := keyfile.SignatureJWKs(s.JWKS)
	if err != nil {
		return nil, refusal.Invalidf("in the client's JWKS, %v", err)
	}
	return keys, nil
}

// publishedKeys returns the cache of a client's JWKS URI.
func (r *Registry) publishedKeys(c *Client) *foreign.Published {
	if c.IsGuest() {
		client := r.Strangers
		client.MaxSize = 16 << 10
		return r.guestKeys.At(c.JWKSURI, r.newPublishedKeys(c, client))
	}
	if loaded := r.snapshot.Load(); loaded != nil && loaded.published[c.JWKSURI] != nil {
		return loaded.published[c.JWKSURI]
	}
	return r.newPublishedKeys(c, fetch.Client{})
}

func (r *Registry) newPublishedKeys(c *Client, client fetch.Client) *foreign.Published {
	return &foreign.Published{Now: r.DB.Now,
		Fetch: func(ctx context.Context) ([]jose.JSONWebKey, error) {
			text, err := client.JSON(ctx, c.JWKSURI, "")
			if err != nil {
				return nil, err
			}
			return foreign.ReadKeys(text)
		},
		OnError: func(err error) {
			r.Log.Warn("cannot fetch a client's keys from its JWKS URI", "client_id", c.ID, "error", err)
		}}
}

func checkKeys(s *wire.ClientSettings) error {
	if s.JWKSURI != "" {
		return checkKeysURI(s)
	}
	keys, err := keysOf(s)
	if err != nil || s.JWKS == nil {
		return err
	}
	if len(keys) == 0 {
		return refusal.Invalidf("the client's JWKS holds no key for signatures")
	}
	if len(keys) > 10 {
		return refusal.Invalidf("a client may have 10 keys at most")
	}
	for _, key := range keys {
		if err := foreign.CheckKey(key); err != nil {
			return refusal.Invalidf("in the client's JWKS, %v", err)
		}
	}
	if !isTidy(s.JWKS) {
		s.JWKS, err = json.Marshal(jose.JSONWebKeySet{Keys: keys})
	}
	return err
}

func checkKeysURI(s *wire.ClientSettings) error {
	if s.JWKS != nil {
		return refusal.Invalidf("a client has a JWKS or a JWKS URI, and not both").WithHint("remove one with --jwks-file '' or --jwks-uri ''")
	}
	if !fetch.IsSecure(s.JWKSURI) {
		return refusal.Invalidf("the JWKS URI must be an https URL, or http on loopback, without a user name")
	}
	return refusal.CheckText("the JWKS URI", s.JWKSURI, maxItem)
}

// isTidy reports whether text is a set of public keys in the form in which they are stored. Such a set stays as it is,
// even with an encryption key in it, since a change of its text voids the client's tokens.
func isTidy(text []byte) bool {
	var set jose.JSONWebKeySet
	if json.Unmarshal(text, &set) != nil || slices.ContainsFunc(set.Keys, func(key jose.JSONWebKey) bool { return !key.IsPublic() }) {
		return false
	}
	again, err := json.Marshal(set)
	return err == nil && bytes.Equal(again, text)
}
