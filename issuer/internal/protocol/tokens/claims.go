package tokens

import (
	"crypto/rand"
	"encoding/json"
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/keyturn/keyturn/internal/base/jsoncol"
	"github.com/keyturn/keyturn/internal/base/refusal"
	"github.com/keyturn/keyturn/internal/base/when"
	"github.com/keyturn/keyturn/internal/people/accounts"
	"github.com/keyturn/keyturn/internal/people/factors"
	"github.com/keyturn/keyturn/issuer/internal/protocol/clients"
	"github.com/keyturn/keyturn/issuer/internal/protocol/mappings"
	"github.com/keyturn/keyturn/jwks"
)

// accessClaims is the payload of an access token.
func (m *Minter) accessClaims(g Grant, now when.Time, life time.Duration) ([]byte, error) {
	claims := jwks.Claims{
		Issuer: m.Issuer, Subject: g.Client.ServiceSubject(), Audience: g.Audience, IssuedAt: now.Unix(), ExpiresAt: now.Unix() + int64(life/time.Second),
		ID: rand.Text(), ClientID: g.Client.ID, TokenUse: "access", Scope: strings.Join(g.Scope, " "), Version: g.Client.Version, Confirmation: g.Holder,
	}
	user := g.User
	var own jsoncol.Object
	if user == nil && g.Source == nil && len(g.Client.Roles) > 0 {
		claims.Roles = g.Client.Sees(g.Client.Roles)
	} else if user != nil {
		claims.Subject, claims.Version, claims.Roles, claims.Tenant, own = user.ID, user.Version, g.Client.Sees(user.EffectiveRoles), user.Tenant, user.Claims
		if slices.Contains(g.Scope, "groups") {
			claims.Groups = user.Groups
		}
	}
	if g.Source != nil {
		derive(&claims, g.Source)
		var shown jsoncol.Object
		if err := g.Source.Decode(&shown); err != nil {
			return nil, err
		}
		maps.DeleteFunc(shown, func(name string, _ json.RawMessage) bool { return own[name] == nil })
		claims.Tenant, own = g.Source.Tenant, shown
	} else if user != nil {
		methods := factors.Methods(g.Login.Methods)
		claims.SessionID, claims.AuthTime, claims.ACR, claims.AMR = g.Login.ID, methods.AuthTime(g.Login.AuthTime).Unix(), methods.Level().String(), methods.AMR()
	}
	payload, err := join(&claims, own)
	if err != nil || len(g.Client.ForAccess) == 0 {
		return jsoncol.Unescape(payload), err
	}
	var written jsoncol.Object
	if err := json.Unmarshal(payload, &written); err != nil {
		return nil, err
	}
	mapped := make(map[string]any, len(written))
	for name, value := range written {
		mapped[name] = value
	}
	g.Client.ForAccess.Apply(mapped, mappings.About{User: user, Roles: claims.Roles, Scope: g.Scope})
	payload, err = json.Marshal(mapped)
	return jsoncol.Unescape(payload), err
}

// derive makes claims those of a token that was exchanged for source. Its client may have been shown only some of the user's roles and groups.
func derive(claims, source *jwks.Claims) {
	claims.Subject, claims.Version, claims.SessionID = source.Subject, source.Version, source.SessionID
	claims.AuthTime, claims.ACR, claims.AMR = source.AuthTime, source.ACR, source.AMR
	claims.Actor = &jwks.Actor{Subject: claims.ClientID, Actor: source.Actor}
	claims.Roles = slices.DeleteFunc(slices.Clone(claims.Roles), func(role string) bool { return !source.HasRole(role) })
	claims.Groups = slices.DeleteFunc(slices.Clone(claims.Groups), func(group string) bool { return !source.HasGroup(group) })
}

// join writes the standard claims and the user's own as one JSON object. No name can
// be in both, since package accounts reserves the standard ones.
func join(claims *jwks.Claims, own jsoncol.Object) ([]byte, error) {
	payload, err := json.Marshal(claims)
	if err != nil || len(own) == 0 {
		return payload, err
	}
	more, err := json.Marshal(own)
	if err != nil {
		return nil, err
	}
	payload[len(payload)-1] = ','
	return append(payload, more[1:]...), nil
}

// Identity is the claims about a user that a client sees with that scope (OpenID Connect Core, 5.4).
func Identity(c *clients.Client, u *accounts.User, scope []string) map[string]any {
	claims := map[string]any{"sub": u.ID}
	if slices.Contains(scope, "profile") {
		username := u.Username
		if slices.Contains(scope, "email") {
			username = u.Label()
		}
		for name, value := range map[string]string{"preferred_username": username, "name": u.FullName(),
			"given_name": u.GivenName, "family_name": u.FamilyName, "picture": u.Picture, "locale": u.Locale} {
			if value != "" {
				claims[name] = value
			}
		}
	}
	if slices.Contains(scope, "email") && u.Email != "" {
		claims["email"], claims["email_verified"] = u.Email, u.EmailVerified
	}
	if slices.Contains(scope, "phone") && u.Phone != "" {
		claims["phone_number"], claims["phone_number_verified"] = u.Phone, false
	}
	if slices.Contains(scope, "groups") {
		claims["groups"] = u.Groups
	}
	roles := c.Sees(u.EffectiveRoles)
	if slices.Contains(scope, "roles") {
		claims["roles"] = roles
	}
	c.ForID.Apply(claims, mappings.About{User: u, Roles: roles, Scope: scope})
	return claims
}

// idClaims is the payload of an ID token, without at_hash.
func (m *Minter) idClaims(g Grant, now when.Time, life time.Duration) map[string]any {
	claims := Identity(g.Client, g.Login.User, g.Scope)
	claims["iss"], claims["aud"], claims["token_use"], claims["jti"] = m.Issuer, g.Client.ID, "id", rand.Text()
	claims["iat"], claims["exp"] = now.Unix(), now.Unix()+int64(life/time.Second)
	methods := factors.Methods(g.Login.Methods)
	claims["auth_time"], claims["sid"] = methods.AuthTime(g.Login.AuthTime).Unix(), g.Login.ID
	claims["acr"], claims["amr"] = methods.Level().String(), methods.AMR()
	if g.Nonce != "" {
		claims["nonce"] = g.Nonce
	}
	return claims
}

// Draft returns the claims that a user's tokens would have, and signs nothing. id is nil without the scope openid.
func (m *Minter) Draft(g Grant, now when.Time) (access, id []byte, err error) {
	life := m.Lifetime(g.Client)
	if access, err = m.accessClaims(g, now, life); err == nil && slices.Contains(g.Scope, "openid") {
		id, err = json.Marshal(m.idClaims(g, now, life))
	}
	return access, jsoncol.Unescape(id), err
}

// maxClaims keeps a token, in base64 and with its signature, within the 32 KiB that a request's headers may have.
const maxClaims = 20 << 10

// CheckSize refuses a user's grant whose tokens would be too large to send anywhere. A list that was cut short
// could give more rights as well as fewer, so none is.
func (m *Minter) CheckSize(g Grant) error {
	size := 0
	for _, list := range [][]string{g.User.Groups, g.User.EffectiveRoles} {
		for _, name := range list {
			size += len(name) + len(`"",`)
		}
	}
	if size < maxClaims/4 && len(g.Client.ForAccess)+len(g.Client.ForID) == 0 {
		return nil
	}
	access, id, err := m.Draft(g, m.DB.Now())
	if size = max(len(access), len(id)); size > maxClaims {
		return refusal.New(refusal.Forbidden, "access_denied", "the user's roles, groups and claims make a token of %d bytes, and the limit is %d", size, maxClaims)
	}
	return err
}
