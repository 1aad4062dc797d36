package auth

import (
	"cmp"
	_ "embed"
	"net/http"

	"github.com/keyturn/keyturn/internal/audit"
	"github.com/keyturn/keyturn/internal/clients"
	"github.com/keyturn/keyturn/internal/grants"
	"github.com/keyturn/keyturn/internal/refusal"
	"github.com/keyturn/keyturn/internal/tokens"
	"github.com/keyturn/keyturn/issuer/internal/web"
	"github.com/keyturn/keyturn/sessions"
)

// ask is what both login and refresh may ask for.
type ask struct {
	Scope    string `json:"scope"`
	Resource string `json:"resource"`
}

func (a ask) issue(c *web.Call, inCookie bool, grant func(grants.Request) (*tokens.Response, error)) error {
	request, err := c.GrantRequest(a.Scope, a.Resource)
	if err != nil {
		return err
	}
	request.Lasting = true
	response, err := grant(request)
	if err == nil && inCookie {
		setCookie(c, response.RefreshToken, response.SessionEnd)
		response.RefreshToken = ""
	}
	return c.Result(response, err)
}

// Login begins a session.
func Login(c *web.Call) error {
	body := struct {
		ask
		Username string `json:"username"`
		Email    string `json:"email"`
		Password string `json:"password"`
		Device   string `json:"device"`
		Cookie   bool   `json:"cookie"`
	}{Cookie: true}
	if err := c.ReadJSON(&body); err != nil {
		return err
	}
	name := cmp.Or(body.Username, body.Email)
	if name == "" || body.Password == "" {
		return refusal.Invalidf("a login needs a username and a password")
	}
	if err := checkOrigin(c); err != nil && body.Cookie {
		return err
	}
	c.Grant = clients.Password
	return body.issue(c, body.Cookie, func(r grants.Request) (*tokens.Response, error) {
		r.Device = body.Device
		return c.Node.Grants.Password(c.Ctx(), r, name, body.Password)
	})
}

// Refresh spends a refresh token, and gives its successor the way it came.
func Refresh(c *web.Call) error {
	var body struct {
		ask
		Token string `json:"refresh_token"`
	}
	if err := c.ReadJSON(&body); err != nil {
		return err
	}
	token, byCookie, err := refreshToken(c, body.Token)
	if err != nil {
		return err
	}
	c.Grant = clients.RefreshToken
	return body.issue(c, byCookie, func(r grants.Request) (*tokens.Response, error) { return c.Node.Grants.Refresh(c.Ctx(), r, token) })
}

// Logout ends the caller's session, or all of the user's. Ending one twice is no error.
func Logout(c *web.Call) error {
	var body struct {
		Token string `json:"refresh_token"`
		All   bool   `json:"all"`
	}
	if err := c.ReadJSON(&body); err != nil {
		return err
	}
	userID, sessionID, err := whose(c, body.Token, body.All)
	switch ctx := audit.As(c.Ctx(), userID); {
	case err != nil:
	case body.All:
		err = c.Node.Accounts.Logout(ctx, userID)
	case sessionID != "":
		err = c.Node.Sessions.End(ctx, sessionID, "logout")
	}
	if err == nil && body.Token == "" {
		setCookie(c, "", 0)
	}
	return c.Done(err)
}

// whose finds the session that a logout is about. To end all of them takes a token that still works.
func whose(c *web.Call, inBody string, all bool) (userID, sessionID string, err error) {
	if c.Claims != nil && inBody == "" {
		return c.Claims.Subject, c.Claims.SessionID, nil
	}
	token, _, err := refreshToken(c, inBody)
	if err != nil {
		return "", "", err
	}
	var login *sessions.Login
	if all {
		login, err = c.Node.Sessions.Vouch(c.Ctx(), token, c.Client.ID)
	} else {
		login, err = c.Node.Sessions.Owner(token, c.Client.ID)
	}
	if login == nil {
		return "", "", err
	}
	return login.UserID, login.ID, nil
}

//go:embed client.js
var clientJS []byte

// ClientJS serves the browser client.
func ClientJS(c *web.Call) error {
	c.SetHeader("Cache-Control", "public, max-age=300")
	return c.Blob(http.StatusOK, "text/javascript; charset=utf-8", clientJS)
}
