package pages

import (
	"cmp"
	"net/http"
	"net/url"
	"slices"

	"github.com/keyturn/keyturn/internal/base/refusal"
	"github.com/keyturn/keyturn/internal/people/factors"
	"github.com/keyturn/keyturn/issuer/internal/http/web"
	"github.com/keyturn/keyturn/issuer/internal/protocol/clients"
	"github.com/keyturn/keyturn/issuer/internal/protocol/consents"
	"github.com/keyturn/keyturn/issuer/internal/protocol/flows"
	"github.com/keyturn/keyturn/issuer/internal/protocol/grants"
)

// Authorize is the authorization endpoint (OpenID Connect Core, 3.1.2).
func Authorize(c *web.Call) error {
	malformed := c.ReadForm()
	if c.Form == nil {
		return malformed
	}
	if repeated, err := repeatAsGet(c); repeated {
		return err
	}
	err := c.Node.Guests.Introduce(c.Ctx(), c.Form.Get("client_id"))
	if err == nil {
		c.Client, err = c.FindAnyClient(c.Form.Get("client_id"))
	}
	if err != nil {
		return err
	} else if c.Client == nil || len(c.Form["client_id"]) > 1 {
		return refusal.Invalidf("client_id is missing, or does not name one client")
	}
	if c.Client.Disabled {
		return errDisabled(c.Client)
	}
	if uri := c.Form.Get("request_uri"); flows.IsPushed(uri) && malformed == nil {
		request, err := c.Node.Grants.Flows.Pushed(c.Ctx(), uri, c.Client.ID)
		if err != nil {
			return err
		}
		return proceed(c, newFlow(c, request, ""))
	}
	request, err := c.Node.Grants.ReadRedirect(c.Ctx(), c.Client, c.Form)
	if err != nil {
		return err
	}
	if err = malformed; err == nil && c.Client.NeedsPAR() {
		err = refusal.Invalidf("this client must push its requests to the pushed authorization request endpoint")
	} else if err == nil {
		err = c.Node.Grants.ReadAuthorization(c.Ctx(), c.Client, request, c.Form)
	}
	if err != nil {
		return refuse(c, request, err)
	}
	return proceed(c, newFlow(c, request, ""))
}

// errDisabled is shown as a page. Nobody is sent to a disabled app, which may have fallen into other hands.
func errDisabled(c *clients.Client) error {
	return refusal.New(refusal.Forbidden, "unauthorized_client", "the app %s is disabled; ask %s about it", c.Label(), cmp.Or(c.Contact, "an administrator"))
}

// needsPassword reports whether the browser's sign-in, if any, is not enough for the flow.
func needsPassword(c *web.Call, f *flow) bool {
	r, signIn := f.Request, c.SignIn
	if signIn == nil || f.SignInID == signIn.ID {
		return signIn == nil
	}
	return r.Prompts("login") || r.Prompts("select_account") || r.Prompts("create") || (r.Subject != "" && r.Subject != signIn.UserID) ||
		(r.MaxAge != nil && c.Now.Sub(factors.Methods(signIn.Methods).AuthTime(signIn.AuthTime)).Milliseconds() >= *r.MaxAge*1000)
}

// proceed takes the next step of a flow: the password, a second factor, consent, or the way back to the app.
func proceed(c *web.Call, f *flow) error {
	r := f.Request
	if r == nil {
		return goTo(c, f.Next)
	}
	switch asks := needsPassword(c, f); {
	case asks && r.Prompts("none"), !asks && r.Subject != "" && r.Subject != c.SignIn.UserID:
		return refuse(c, r, refusal.New(refusal.Invalid, "login_required", "the user is not signed in"))
	case asks && r.Prompts("create") && c.Node.OpenRegistration:
		return showSignUp(c, f, nil)
	case asks:
		if p := c.Node.Providers.Upstream(r.Provider); p != nil {
			return depart(c, p, f, "")
		}
		return showSignIn(c, f, nil)
	}
	if shown, err := stepUp(c, f); shown {
		return err
	}
	if err := c.Node.Grants.Narrow(c.Ctx(), f.client, clients.AuthorizationCode, r, c.SignIn); err != nil {
		return turnAway(c, f, err)
	}
	agreed := !r.Prompts("consent") && !f.client.IsGuest() // any program can use a guest's ID, so the user is asked each time (RFC 8252, 8.6)
	if agreed && f.client.Consent {
		var err error
		if agreed, err = consents.Covers(c.Ctx(), c.Node.DB, c.SignIn.UserID, r.ClientID, r.Scope); err != nil {
			return err
		}
	}
	switch {
	case agreed:
		return grant(c, r)
	case r.Prompts("none"):
		return refuse(c, r, refusal.New(refusal.Invalid, "consent_required", "the user has not agreed to this"))
	}
	f.SignInID = c.SignIn.ID
	d := data{"Flow": f.text(c), "App": f.client.Label(), "Scope": shownScope(f.client, r.Scope), "Switch": newFlow(c, r, "").text(c)}
	if f.client.IsGuest() {
		d["Guest"] = data{"Host": f.client.Host(), "Resource": r.Resource, "Back": destination(r.RedirectURI)}
	}
	return render(c, http.StatusOK, "consent", "Allow "+f.client.Label()+"?", d)
}

// sameAccount is the flow with which a user who is asked to choose an account goes on as they are signed in. It is nil if that would not do.
func sameAccount(c *web.Call, f *flow) *flow {
	if f.Request == nil || !f.Request.Prompts("select_account") {
		return nil
	}
	request := *f.Request
	request.Prompt = slices.DeleteFunc(slices.Clone(request.Prompt), func(prompt string) bool { return prompt == "select_account" })
	if chosen := (&flow{Request: &request, ExpiresAt: f.ExpiresAt}); !needsPassword(c, chosen) {
		chosen.Chosen = c.SignIn.UserID
		return chosen
	}
	return nil
}

// stepUp answers the call, and reports that it has, if the browser's sign-in is too weak for the flow or for its user's account.
func stepUp(c *web.Call, f *flow) (answered bool, err error) {
	switch step, err := stepOfSignIn(c, f.demand()); {
	case err != nil || step == grants.Done:
		return err != nil, err
	case f.Request != nil && f.Request.Prompts("none"):
		return true, refuse(c, f.Request, refusal.New(refusal.Invalid, "login_required", "the user must show a second factor"))
	}
	return true, fromSignIn(c, f).advance(nil)
}

// shownScope adds offline_access for a client that gets a refresh token without asking for it.
func shownScope(c *clients.Client, scope []string) []string {
	if slices.Contains(c.Grants, clients.RefreshToken) && !slices.Contains(scope, "offline_access") {
		return append(slices.Clone(scope), "offline_access")
	}
	return scope
}

// Consent takes the answer from the consent page.
func Consent(c *web.Call) error {
	f, err := readFlow(c)
	switch {
	case err != nil:
		return err
	case f.Chosen != "" && f.SignInID == "" && c.SignIn != nil && c.SignIn.UserID != f.Chosen: // another tab has switched accounts
		f.Chosen, f.Request.Prompt = "", append(f.Request.Prompt, "select_account")
		return proceed(c, f)
	case f.Request == nil || c.SignIn == nil || f.SignInID != c.SignIn.ID: // the consent page was not shown to the current sign-in
		return proceed(c, f)
	case c.Form.Get("decision") != "allow": // the page has said where a guest's answer goes, so this one needs no second click
		return respond(c, f.Request, errorAnswer(c, refusal.New(refusal.Invalid, "access_denied", "the user said no")))
	}
	if shown, err := stepUp(c, f); shown {
		return err
	}
	if err := c.Node.Grants.Narrow(c.Ctx(), f.client, clients.AuthorizationCode, f.Request, c.SignIn); err != nil {
		return turnAway(c, f, err)
	}
	if err := c.Node.Grants.Consent(c.Ctx(), f.client, f.Request, c.SignIn); err != nil {
		return err
	}
	return grant(c, f.Request)
}

func grant(c *web.Call, r *flows.Request) error {
	code, err := c.Node.Grants.Authorize(c.Ctx(), r, c.SignIn)
	if err != nil {
		return refuse(c, r, err)
	}
	return respond(c, r, url.Values{"code": {code}})
}
