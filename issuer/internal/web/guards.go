package web

import (
	"context"
	"slices"
	"strings"

	"github.com/keyturn/keyturn/internal/accounts"
	"github.com/keyturn/keyturn/internal/refusal"
)

// Anyone admits every caller.
func Anyone(*Call) error { return nil }

type localKey struct{}

// Local marks the requests of a command that has the store and its master key itself.
func Local(ctx context.Context, actor string) context.Context {
	return context.WithValue(ctx, localKey{}, actor)
}

func isLocal(c *Call) bool { return c.Request().Context().Value(localKey{}) != nil }

// Admin admits local commands, and tokens for the admin API.
func Admin(c *Call) error {
	if actor, ok := c.Request().Context().Value(localKey{}).(string); ok {
		c.Actor = actor
		return nil
	}
	if err := Bearer(c); err != nil {
		return err
	}
	if !c.Claims.HasScope(accounts.AdminRole) || !slices.Equal(c.Claims.Audience, []string{c.Node.Mint.URL("/admin")}) ||
		!c.Client.HasScope(accounts.AdminRole) {
		return c.Insufficient("this needs a token that was asked for with the scope keyturn:admin")
	}
	return nil
}

// Bearer admits a live access token of this issuer, whatever its audience.
func Bearer(c *Call) error {
	if err := c.Node.Fresh(); err != nil {
		return err
	}
	scheme, token, _ := strings.Cut(c.Header("Authorization"), " ")
	if !strings.EqualFold(scheme, "Bearer") {
		return refusal.New(refusal.Unauthenticated, "token_missing", "this needs an access token in the Authorization header")
	}
	claims, err := c.Node.Mint.Check(strings.TrimSpace(token), c.Now)
	if err == nil {
		if c.Client = c.Node.Clients.Get(claims.ClientID); c.Client == nil {
			err = refusal.New(refusal.Unauthenticated, "token_revoked", "the token's client was deleted")
		}
	}
	if err != nil {
		c.SetHeader("WWW-Authenticate", `Bearer error="invalid_token"`)
		return err
	}
	c.Claims, c.Actor = claims, claims.Subject
	if claims.SessionID == "" {
		c.Actor = "client:" + claims.Subject
	}
	return nil
}

// Insufficient refuses a good token that does not allow enough (RFC 6750, 3.1).
func (c *Call) Insufficient(why string) error {
	c.SetHeader("WWW-Authenticate", `Bearer error="insufficient_scope"`)
	return refusal.New(refusal.Forbidden, "insufficient_scope", "%s", why)
}
