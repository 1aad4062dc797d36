package oauth

import (
	"cmp"
	"crypto/sha256"
	"encoding/base64"
	"net/http"
	"strings"

	"github.com/keyturn/keyturn/internal/base/refusal"
	"github.com/keyturn/keyturn/issuer/internal/http/web"
	"github.com/keyturn/keyturn/issuer/internal/protocol/tokens"
	"github.com/keyturn/keyturn/sessions"
)

// KeycloakPrefix is what the paths of Keycloak's endpoints begin with.
const KeycloakPrefix = "/protocol/openid-connect"

func atKeycloaksPath(c *web.Call) bool {
	return strings.HasPrefix(c.Path(), c.Node.BasePath()+KeycloakPrefix)
}

// keycloakAnswer is a token response as Keycloak's clients need it. keycloak-js decodes the refresh token as a JWT, so it is given a payload.
func keycloakAnswer(c *web.Call, r *tokens.Response) any {
	answer := struct {
		*tokens.Response
		RefreshExpiresIn int64 `json:"refresh_expires_in"`
	}{Response: r}
	if r.RefreshToken != "" {
		r.RefreshToken, answer.RefreshExpiresIn = sessions.AsJWT(r.RefreshToken, r.SessionEnd), r.SessionEnd.Unix()-c.Now.Unix()
	}
	return answer
}

// KeycloakLogout lets an app's server end a user's sign-in by posting a refresh token, as Keycloak does. Other requests go to page.
func KeycloakLogout(guard, page web.Handler) web.Handler {
	return func(c *web.Call) error {
		if c.Request().Method != http.MethodPost || c.ReadForm() != nil || !c.Form.Has("refresh_token") {
			if err := guard(c); err != nil {
				return err
			}
			return page(c)
		}
		web.ClientOrigins(c)
		if err := signOutByToken(c); err != nil {
			status, e := c.Explain(err)
			return web.OAuth(c, status, e)
		}
		return c.NoContent(http.StatusNoContent)
	}
}

func signOutByToken(c *web.Call) error {
	if err := anyClient(c); err != nil {
		return err
	}
	notOwn := refusal.New(refusal.Invalid, "invalid_grant", "this is no refresh token of this client's, or it is bound to a key that the request does not prove")
	login, err := c.Node.Sessions.Origin(c.Form.Get("refresh_token"), c.Client.ID)
	if isVerdict(err) {
		return notOwn
	} else if login == nil {
		return err
	}
	if login.Binding != "" {
		if r, err := c.GrantRequest("", ""); err != nil || !r.Proves(login) {
			return cmp.Or[error](err, notOwn)
		} else if err := r.SpendProof(); err != nil {
			return err
		}
	}
	return c.Node.Grants.SignOut(c.Ctx(), c.Client.ID, login.UserID, login.ID)
}

const noCookies = `parent.postMessage("unsupported", "*")`

// KeycloakCookieCheck tells keycloak-js that a frame gets no cookies here. It then signs in by redirects, and polls no frame.
func KeycloakCookieCheck(c *web.Call) error {
	sum := sha256.Sum256([]byte(noCookies))
	c.SetHeader("Content-Security-Policy", "default-src 'none'; script-src 'sha256-"+base64.StdEncoding.EncodeToString(sum[:])+"'")
	return c.HTML(http.StatusOK, "<!doctype html><title>No cookies</title><script>"+noCookies+"</script>")
}
