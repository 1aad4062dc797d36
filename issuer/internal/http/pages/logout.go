package pages

import (
	"cmp"
	"net/http"
	"net/url"

	"github.com/keyturn/keyturn/internal/base/refusal"
	"github.com/keyturn/keyturn/issuer/internal/http/web"
	"github.com/keyturn/keyturn/issuer/internal/protocol/flows"
	"github.com/keyturn/keyturn/issuer/internal/protocol/tokens"
)

// Logout is OpenID Connect RP-Initiated Logout. Any site can send a browser here, so a signed-in user
// must confirm, unless id_token_hint comes from the browser's current sign-in.
func Logout(c *web.Call) error {
	if err := c.ReadForm(); err != nil {
		return err
	}
	if repeated, err := repeatAsGet(c); repeated {
		return err
	}
	request, err := readLogout(c)
	if err != nil {
		return err
	}
	certain := request.SessionID != "" || c.Form.Get("id_token_hint") == "" // a revoked key's hint names no session
	if c.SignIn != nil {
		if certain, err = c.Node.Sessions.CameFrom(c.Ctx(), request.SessionID, c.SignIn.ID); certain {
			certain, err = c.Node.Grants.MaySignOut(c.Ctx(), request.ClientID, request.Subject)
		}
		if err != nil {
			return err
		}
	}
	if certain {
		return request.carryOut(c)
	}
	fields := url.Values{}
	for _, name := range []string{"id_token_hint", "client_id", "post_logout_redirect_uri", "state"} {
		fields.Set(name, c.Form.Get(name))
	}
	return render(c, http.StatusOK, "signout", "Sign out?", data{"Action": c.Node.BasePath() + "/signout", "Fields": fields})
}

// SignOut handles the form on which the user confirms a logout.
func SignOut(c *web.Call) error {
	request, err := readLogout(c)
	if err != nil {
		return err
	}
	return request.carryOut(c)
}

// logoutRequest is a checked request. onward is where to redirect afterwards. Both it and the hint may be empty.
type logoutRequest struct {
	*tokens.Hint
	onward string
}

func readLogout(c *web.Call) (r logoutRequest, err error) {
	r.Hint = &tokens.Hint{}
	if token := c.Form.Get("id_token_hint"); token != "" {
		if r.Hint, err = c.Node.Tokens.Hint(c.Ctx(), token); err != nil {
			return r, err
		}
		if cmp.Or(c.Form.Get("client_id"), r.ClientID) != r.ClientID {
			return r, refusal.Invalidf("client_id is not the audience of id_token_hint")
		}
	}
	if r.onward = c.Form.Get("post_logout_redirect_uri"); r.onward == "" {
		return r, nil
	}
	if client := c.Node.Clients.Get(cmp.Or(r.ClientID, c.Form.Get("client_id"))); client == nil {
		return r, refusal.Invalidf("post_logout_redirect_uri needs a client_id or an id_token_hint that names a client")
	} else if !client.LogsOutTo(r.onward) {
		err = flows.Unregistered("post_logout_redirect_uri", r.onward, client.ID)
		c.Node.Grants.NoteWrongRedirect(c.Ctx(), client.ID, err)
		return r, err
	} else if client.Disabled { // the logout holds, but nobody is sent to that app
		r.onward = ""
		return r, nil
	}
	if state := c.Form.Get("state"); state != "" {
		r.onward = withQuery(r.onward, url.Values{"state": {state}})
	}
	return r, nil
}

func (r logoutRequest) carryOut(c *web.Call) error {
	dropProof(c)
	if r.SessionID != "" { // end the hint's session even without its cookie: the app's server or another browser may be asking
		if err := c.Node.Grants.SignOut(c.Ctx(), r.ClientID, r.Subject, r.SessionID); err != nil {
			return err
		}
	}
	if c.SignIn != nil {
		if err := c.Node.Sessions.End(c.Ctx(), c.SignIn.ID, "logout"); err != nil {
			return err
		}
		c.SignIn = nil
		setCookie(c, signInCookie, "", 0)
	}
	if r.onward == "" {
		return message(c, "You are signed out", "You can close this window.")
	}
	return redirect(c, r.onward)
}
