// Package oauth is the standard endpoints: OAuth 2 and OpenID Connect.
package oauth

import (
	"net/url"

	"github.com/keyturn/keyturn/internal/clients"
	"github.com/keyturn/keyturn/internal/refusal"
	"github.com/keyturn/keyturn/issuer/internal/web"
)

// AnyClient admits a client that authenticates, or a public one that names itself. It reads the form.
func AnyClient(c *web.Call) (err error) {
	if err := c.ReadForm(); err != nil {
		return err
	}
	if err := c.Node.Fresh(); err != nil {
		return err
	}
	if c.Client, err = authenticate(c); err != nil {
		return err
	}
	c.Actor = "client:" + c.Client.ID
	return nil
}

// authenticate follows RFC 6749, 2.3.
func authenticate(c *web.Call) (*clients.Client, error) {
	registry, formID := c.Node.Clients, c.Form.Get("client_id")
	id, secret, basic := c.Request().BasicAuth()
	if !basic {
		return registry.Authenticate(formID, c.Form.Get("client_secret"))
	}
	if c.Form.Get("client_secret") != "" {
		return nil, refusal.Invalidf("the client authenticates in more than one way")
	}
	// The RFC has both form-encoded first. Many clients, curl among them, send them as they are.
	client, err := registry.Authenticate(unescape(id), unescape(secret))
	if err != nil {
		client, err = registry.Authenticate(id, secret)
	}
	if err == nil && formID != "" && formID != client.ID {
		return nil, refusal.Invalidf("client_id is not the client that authenticated")
	}
	return client, err
}

func unescape(text string) string {
	if plain, err := url.QueryUnescape(text); err == nil {
		return plain
	}
	return text
}
