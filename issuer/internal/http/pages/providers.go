package pages

import (
	"encoding/json"
	"slices"

	"github.com/keyturn/keyturn/internal/base/refusal"
	"github.com/keyturn/keyturn/internal/base/when"
	"github.com/keyturn/keyturn/internal/people/accounts"
	"github.com/keyturn/keyturn/internal/people/factors"
	"github.com/keyturn/keyturn/internal/wire"
	"github.com/keyturn/keyturn/issuer/internal/http/web"
	"github.com/keyturn/keyturn/issuer/internal/protocol/flows"
	"github.com/keyturn/keyturn/issuer/internal/protocol/grants"
	"github.com/keyturn/keyturn/issuer/internal/protocol/providers"
	"github.com/keyturn/keyturn/issuer/internal/protocol/throttle"
	"github.com/keyturn/keyturn/storage"
)

// trip is what is kept while a browser is at an upstream provider.
type trip struct {
	Flow   string    `json:"flow"`
	Began  when.Time `json:"began"`
	MaxAge *int64    `json:"max_age,omitempty"`
	// LinkTo is the sign-in whose user wants to link the provider. It is empty for someone who signs in.
	LinkTo string `json:"link_to,omitempty"`
}

var errNoProvider = refusal.New(refusal.NotFound, "not_found", "there is no such provider")

// tripBinding ties a trip to its browser, by the cookie that its forms are tied to, and to its provider.
func tripBinding(c *web.Call, p *providers.Provider) string { return csrfToken(c) + " " + p.ID }

// depart sends the browser to a provider.
func depart(c *web.Call, p *providers.Provider, f *flow, linkTo string) error {
	return trip{LinkTo: linkTo}.begin(c, p, f)
}

// begin asks for a new proof if t has a MaxAge, or the flow needs one.
func (t trip) begin(c *web.Call, p *providers.Provider, f *flow) error {
	t.Flow, t.Began = f.text(c), c.Now
	ask := providers.Trip{Choose: t.LinkTo != ""}
	if r := f.Request; r != nil {
		ask.LoginHint, ask.MaxAge, ask.Choose = r.LoginHint, r.MaxAge, r.Prompts("select_account")
	}
	// Someone who is signed in here and signs in again wants a fresh proof, which the provider's own session is not.
	if t.MaxAge != nil || (f.Request != nil && f.Request.Prompts("login")) || (f.Request == nil && c.SignIn != nil && t.LinkTo == "") {
		ask.MaxAge = new(int64)
	}
	t.MaxAge = ask.MaxAge
	content, err := json.Marshal(t)
	if err == nil { // each trip stores a row. A whole office may share one address, so its browsers together get ten times the limit
		err = c.Node.Grants.Addresses.Count(throttle.Trips.Of(csrfToken(c)), c.AddressText(), c.Now)
	}
	if err == nil {
		ask.State, err = c.Node.Grants.Flows.Depart(c.Ctx(), tripBinding(c, p), content)
	}
	var address string
	if err == nil {
		address, err = p.Departure(c.Ctx(), ask)
	}
	if err != nil {
		return t.fail(c, f, err)
	}
	return redirect(c, address)
}

// fail goes back to the page that the trip began on, and says why.
func (t trip) fail(c *web.Call, f *flow, err error) error {
	if t.LinkTo != "" {
		return showAccount(c, err)
	}
	return showSignIn(c, f, err)
}

// ToProvider is a provider's button on the sign-in page.
func ToProvider(c *web.Call) error {
	f, err := readFlow(c)
	if err != nil {
		return err
	}
	p := c.Node.Providers.Upstream(c.PathValue("provider"))
	if p == nil {
		return errNoProvider
	}
	return depart(c, p, f, "")
}

// FromProvider is where a provider sends the browser back to.
func FromProvider(c *web.Call) error {
	p := c.Node.Providers.Upstream(c.PathValue("provider"))
	if p == nil {
		return errNoProvider
	}
	var t trip
	content, err := c.Node.Grants.Flows.Arrive(c.Ctx(), tripBinding(c, p), c.Form.Get("state"))
	if err == nil {
		err = json.Unmarshal(content, &t)
	}
	if err != nil {
		return err
	}
	f, err := parseFlow(c, t.Flow)
	if err != nil {
		return err
	}
	if t.LinkTo != "" && (c.SignIn == nil || c.SignIn.ID != t.LinkTo) {
		return flows.ErrTripGone
	}
	person, err := p.Return(c.Ctx(), providers.Trip{State: c.Form.Get("state"), MaxAge: t.MaxAge, Began: t.Began}, c.Form)
	if err == nil && t.LinkTo != "" {
		if err = link(c, person); err == nil {
			return goTo(c, "/account?done=linked")
		}
	} else if err == nil {
		a := attempt{Call: c, flow: f}
		if a.user, a.proof, err = c.Node.Grants.Upstream(c.Ctx(), p, person); err == nil {
			step := a.step()
			enrols := (step == grants.AddFactor || step == grants.AddPasskey) && !a.proof.Fresh(a.user, c.Now)
			if (enrols || (step == grants.ChangePassword && a.proof.Methods.Has(factors.Stale))) && (t.MaxAge == nil || *t.MaxAge > 0) {
				return trip{MaxAge: new(int64)}.begin(c, p, f)
			}
			return a.advance(nil)
		}
	}
	c.Node.Grants.NoteUpstreamRefusal(c.Ctx(), person, err)
	return t.fail(c, f, err)
}

// mayLink is false for a user whom only an upstream provider can shut out, since a second one would be a way around that.
func mayLink(c *web.Call, u *accounts.User) bool {
	source := c.Node.Providers.Get(u.Source)
	return !u.External() || u.InDirectory() || (source != nil && source.AllowAnyone)
}

func link(c *web.Call, person accounts.Person) error {
	if err := needSignIn(c); err != nil { // the user may have got a factor meanwhile
		return errNotFresh
	}
	user, err := c.Node.Accounts.ByID(c.Ctx(), c.SignIn.UserID)
	if err == nil && !mayLink(c, user) {
		err = refusal.New(refusal.Forbidden, "access_denied", "only an administrator can link this account to another provider")
	}
	if err == nil {
		err = c.Node.Accounts.Link(c.Ctx(), c.SignIn.User, person)
	}
	if err == nil {
		user, err = c.Node.Accounts.ByID(c.Ctx(), user.ID)
	}
	if err == nil {
		_, err = c.Node.Accounts.Follow(c.Ctx(), user, person)
	}
	return err
}

// ChangeProviders links an upstream provider to the account, or unlinks one.
func ChangeProviders(c *web.Call) error {
	p := c.Node.Providers.Get(c.Form.Get("link") + c.Form.Get("unlink"))
	switch {
	case p == nil || p.IsDirectory() || (p.Disabled && c.Form.Has("link")):
		return errNoProvider
	case !isFresh(c):
		return showAccount(c, errNotFresh)
	case c.Form.Has("link"):
		return depart(c, p, newFlow(c, nil, "/account"), c.SignIn.ID)
	}
	if err := c.Node.Accounts.Unlink(c.Ctx(), c.SignIn.UserID, p.Name, func(tx *storage.Tx, u *accounts.User) error {
		return c.Node.Factors.NeedWayIn(c.Ctx(), tx, u)
	}); err != nil {
		return showAccount(c, err)
	}
	return signedOutEverywhere(c, p.Title()+" is unlinked")
}

// wayIn is a provider as the account page shows it. Identity is nil if the user has not linked it.
type wayIn struct {
	*providers.Provider
	Identity *wire.Identity
}

func waysIn(c *web.Call, u *accounts.User) (ways []wayIn, err error) {
	linked, err := accounts.Identities(c.Ctx(), c.Node.DB, u.ID)
	for _, p := range c.Node.Providers.All() {
		if at := slices.IndexFunc(linked, func(i wire.Identity) bool { return i.Provider == p.Name }); at >= 0 && !p.IsDirectory() {
			ways = append(ways, wayIn{p, &linked[at]})
		} else if !p.IsDirectory() && !p.Disabled && mayLink(c, u) {
			ways = append(ways, wayIn{Provider: p})
		}
	}
	return ways, err
}
