// Package oauth is the standard endpoints: OAuth 2 and OpenID Connect.
package oauth

import (
	"github.com/keyturn/keyturn/issuer/internal/web"
)

// AnyClient admits a client that authenticates, or a public one that names itself. It reads the form.
func AnyClient(c *web.Call) error {
	if err := c.ReadForm(); err != nil {
		return err
	}
	return c.AdmitClient(c.Form.Get("client_id"), c.Form.Get("client_secret"))
}
