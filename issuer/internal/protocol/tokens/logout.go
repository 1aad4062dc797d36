package tokens

import (
	"context"
	"crypto/rand"
	"encoding/json"
	"time"

	"github.com/go-jose/go-jose/v4"

	"github.com/keyturn/keyturn/internal/base/refusal"
	"github.com/keyturn/keyturn/internal/base/when"
	"github.com/keyturn/keyturn/issuer/internal/protocol/clients"
	"github.com/keyturn/keyturn/issuer/internal/protocol/foreign"
	"github.com/keyturn/keyturn/jwks"
)

// Logout mints a logout token (OpenID Connect Back-Channel Logout, 2.4).
func (m *Minter) Logout(ctx context.Context, c *clients.Client, userID, sessionID string, now when.Time) (string, error) {
	pen, err := m.idPen(ctx, c, now, 2*time.Minute)
	if err != nil {
		return "", err
	}
	payload, err := json.Marshal(map[string]any{
		"iss": m.Issuer, "aud": c.ID, "sub": userID, "sid": sessionID, "jti": rand.Text(), "token_use": "logout",
		"iat": now.Unix(), "exp": now.Add(pen.Lifetime).Unix(),
		"events": map[string]struct{}{"http://schemas.openid.net/event/backchannel-logout": {}},
	})
	if err != nil {
		return "", err
	}
	return pen.Sign("logout+jwt", payload)
}

// Hint is what an id_token_hint says.
type Hint struct {
	Issuer    string `json:"iss"`
	Subject   string `json:"sub"`
	ClientID  string `json:"-"`
	SessionID string `json:"sid"`
	TokenUse  string `json:"token_use"`
}

// Hint reads one of this issuer's ID tokens. It may have expired, and its key may have left the JWKS.
//
// A hint that is signed by a revoked key is accepted, since apps still hold such tokens. But a thief of the key can forge one, so its
// SessionID is cleared and it ends no session. Its other fields say no more than anyone may claim in the request's parameters.
func (m *Minter) Hint(ctx context.Context, token string) (*Hint, error) {
	bad := refusal.Invalidf("id_token_hint is not an ID token of this issuer")
	signed, err := jose.ParseSignedCompact(token, foreign.Algorithms) // the algorithm is compared with the key's below
	if err != nil {
		return nil, bad
	}
	header := signed.Signatures[0].Protected
	key, err := m.Keys.PublicKey(ctx, header.KeyID)
	doubtful := key == nil
	if err == nil && doubtful {
		key, err = m.Keys.RevokedKey(ctx, header.KeyID)
	}
	if err != nil {
		return nil, err
	}
	if key == nil || key.Algorithm != header.Algorithm {
		return nil, bad
	}
	var claims struct {
		Hint
		Audience jwks.Audience `json:"aud"`
		// Keycloak's ID tokens have these, and no token_use. Apps hold them after a move, and their sessions were never here.
		Type  string `json:"typ"`
		Party string `json:"azp"`
	}
	if payload, err := signed.Verify(key.Key); err != nil || json.Unmarshal(payload, &claims) != nil || claims.Issuer != m.Issuer {
		return nil, bad
	}
	switch {
	case claims.TokenUse == "id" && len(claims.Audience) == 1:
		claims.ClientID = claims.Audience[0]
	case claims.TokenUse == "" && claims.Type == "ID":
		claims.ClientID, doubtful = claims.Party, true
	default:
		return nil, bad
	}
	if doubtful {
		claims.SessionID = ""
	}
	return &claims.Hint, nil
}
