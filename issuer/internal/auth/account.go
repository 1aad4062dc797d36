package auth

import (
	"net/http"

	"github.com/keyturn/keyturn/internal/accounts"
	"github.com/keyturn/keyturn/internal/grants"
	"github.com/keyturn/keyturn/internal/refusal"
	"github.com/keyturn/keyturn/issuer/internal/web"
)

// Register makes an account.
func Register(c *web.Call) error {
	var body grants.Registration
	if err := c.ReadJSON(&body); err != nil {
		return err
	}
	user, err := c.Node.Grants.Register(c.Ctx(), body)
	if err != nil {
		return err
	}
	return c.Reply(http.StatusCreated, user)
}

// Me gives the caller's account.
func Me(c *web.Call) error { return c.Result(accounts.ByID(c.Ctx(), c.Node.DB, c.Claims.Subject)) }

// Password changes the caller's password, and ends every session.
func Password(c *web.Call) error {
	var body struct {
		Current string `json:"current_password"`
		New     string `json:"new_password"`
	}
	if err := c.ReadJSON(&body); err != nil {
		return err
	}
	if body.Current == "" {
		return refusal.Invalidf("current_password is missing")
	}
	return c.Done(c.Node.Grants.ChangePassword(c.Ctx(), c.Claims.Subject, body.Current, body.New))
}

// Sessions lists the caller's devices.
func Sessions(c *web.Call) error {
	devices, err := c.Node.Sessions.Devices(c.Ctx(), c.Claims.Subject, c.Claims.SessionID)
	return c.Result(map[string]any{"sessions": devices}, err)
}

// EndSession logs one of the caller's devices out.
func EndSession(c *web.Call) error {
	return c.Done(c.Node.Sessions.EndOwn(c.Ctx(), c.Claims.Subject, c.PathValue("id")))
}
