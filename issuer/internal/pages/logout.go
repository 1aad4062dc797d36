package pages

import (
	"cmp"
	"net/http"
	"net/url"

	"github.com/keyturn/keyturn/internal/audit"
	"github.com/keyturn/keyturn/internal/clients"
	"github.com/keyturn/keyturn/internal/refusal"
	"github.com/keyturn/keyturn/internal/tokens"
	"github.com/keyturn/keyturn/issuer/internal/web"
)

// Logout is OpenID Connect RP-Initiated Logout. Any site can send a browser
// here, so the user is asked unless an ID token of this very sign-in comes along.
func Logout(c *web.Call) (err error) {
	if err := c.ReadForm(); err != nil {
		return err
	}
	if repeated, err := withCookies(c); repeated {
		return err
	}
	hint := &tokens.Hint{}
	if token := c.Form.Get("id_token_hint"); token != "" {
		if hint, err = c.Node.Mint.Hint(c.Ctx(), token); err != nil {
			return err
		}
		if cmp.Or(c.Form.Get("client_id"), hint.ClientID) != hint.ClientID {
			return refusal.Invalidf("client_id is not the audience of id_token_hint")
		}
		c.Form.Set("client_id", hint.ClientID)
	}
	onward, err := afterLogout(c)
	if err != nil {
		return err
	}
	certain := c.SignIn == nil
	if !certain {
		if certain, err = c.Node.Sessions.CameFrom(c.Ctx(), hint.SessionID, c.SignIn.ID); err != nil {
			return err
		}
	}
	if !certain {
		fields := url.Values{}
		for _, name := range []string{"client_id", "post_logout_redirect_uri", "state"} {
			fields.Set(name, c.Form.Get(name))
		}
		return render(c, http.StatusOK, "signout", "Sign out?", data{"Action": c.Node.BasePath() + "/signout", "Fields": fields})
	}
	if err := signOut(c); err != nil {
		return err
	}
	if hint.SessionID != "" { // it may have outlived the sign-in that it came from
		if err := c.Node.Sessions.End(audit.As(c.Ctx(), hint.Subject), hint.SessionID, "logout"); err != nil {
			return err
		}
	}
	return onward()
}

// SignOut takes the user's own word for it.
func SignOut(c *web.Call) error {
	onward, err := afterLogout(c)
	if err == nil {
		err = signOut(c)
	}
	if err != nil {
		return err
	}
	return onward()
}

func signOut(c *web.Call) error {
	if c.SignIn == nil {
		return nil
	}
	if err := c.Node.Sessions.End(c.Ctx(), c.SignIn.ID, "logout"); err != nil {
		return err
	}
	c.SignIn = nil
	setCookie(c, signInCookie, "", 0)
	return nil
}

// afterLogout checks where the form asks to go, and returns the way there.
func afterLogout(c *web.Call) (func() error, error) {
	uri, query := c.Form.Get("post_logout_redirect_uri"), url.Values{}
	if uri == "" {
		return func() error { return message(c, "You are signed out", "You can close this window.") }, nil
	}
	if client := c.Node.Clients.Get(c.Form.Get("client_id")); client == nil || !clients.Redirects(client.PostLogoutRedirectURIs, uri) {
		return nil, refusal.Invalidf("post_logout_redirect_uri is not registered for the client that client_id or id_token_hint names")
	}
	if state := c.Form.Get("state"); state != "" {
		query.Set("state", state)
	}
	return func() error { return redirect(c, withQuery(uri, query)) }, nil
}
