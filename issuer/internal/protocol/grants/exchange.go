package grants

import (
	"cmp"
	"context"
	"errors"
	"log/slog"
	"slices"
	"strings"

	"github.com/keyturn/keyturn/internal/base/refusal"
	"github.com/keyturn/keyturn/internal/people/accounts"
	"github.com/keyturn/keyturn/internal/people/factors"
	"github.com/keyturn/keyturn/issuer/internal/protocol/clients"
	"github.com/keyturn/keyturn/issuer/internal/protocol/tokens"
	"github.com/keyturn/keyturn/jwks"
)

const (
	// maxActors is how many exchanges may lie between a token and the one that its subject was given.
	maxActors = 5

	accessTokenType = "urn:ietf:params:oauth:token-type:access_token" //nolint:gosec // names of types
	jwtType         = "urn:ietf:params:oauth:token-type:jwt"
)

// Swap is what a request for token exchange has beyond a Request (RFC 8693, 2.1).
type Swap struct {
	SubjectToken, SubjectType string
	ActorToken, ActorType     string
	RequestedType             string
	// Shown is all that the caller has proved of itself, which a bound token is checked against.
	Shown jwks.Confirmation
}

// Exchange gives an API that was called with an access token a narrower one for the next API. It has the same sub, sid and
// ver, so whatever voids the first by one of these voids it too.
func (g *Grants) Exchange(ctx context.Context, r Request, s Swap) (*tokens.Response, error) {
	e := entry{client: r.Client, grant: r.Grant, resource: r.Resource, refresh: true} // as in a refresh, the session is under way and no new proof is asked for
	p, err := g.admitSwap(ctx, r, s, &e)
	if g.noteRefusal(ctx, e, err); err != nil {
		if no := refusal.As(err); no != nil && no.Code != "invalid_client" && (no.Kind == refusal.Unauthenticated || no.Kind == refusal.Forbidden) {
			err = refusal.Invalidf("%s", no.Message) // RFC 8693, 2.2.2
		}
		return nil, err
	}
	if err := r.SpendProof(); err != nil {
		return nil, err
	}
	r.Holder = keepBinding(e.source.Confirmation, r.Holder)
	response, err := g.issue(ctx, r, p, nil, "")
	if err != nil {
		return nil, err
	}
	g.Log.LogAttrs(ctx, slog.LevelInfo, "exchange", slog.String("client_id", r.Client.ID), slog.String("sub", e.source.Subject),
		slog.String("sid", e.source.SessionID), slog.String("aud", strings.Join(p.audience, " ")))
	if response.IssuedType = accessTokenType; s.RequestedType != "" {
		response.IssuedType = s.RequestedType
	}
	return response, nil
}

// admitSwap completes e from the subject token, and takes it through the gate.
func (g *Grants) admitSwap(ctx context.Context, r Request, s Swap, e *entry) (p pass, err error) {
	if e.source, err = g.readSwap(ctx, r, s); err != nil {
		return p, err
	}
	if e.source.SessionID != "" {
		e.proof = Proof{UserID: e.source.Subject, Methods: factors.Methods(strings.Join(e.source.AMR, " "))}
		if e.user, err = g.Accounts.ByID(ctx, e.source.Subject); errors.Is(err, accounts.ErrNotFound) {
			return p, errLoggedOut
		} else if err != nil {
			return p, err
		}
		if e.proof.Logouts = e.user.Logouts; e.user.Version > e.source.Version { // its revocation has yet to reach this node
			return p, errLoggedOut
		}
	}
	origin, err := g.Clients.Find(ctx, g.DB, e.source.ClientID)
	if err != nil {
		return p, err
	}
	roles, err := g.rolesForAudiences(ctx, origin, e.user)
	if err != nil {
		return p, err
	}
	if err := g.admitSource(r.Client, origin, e.source, roles, s.Shown); err != nil {
		return p, err
	}
	if e.scope, err = sharedScope(r, origin, e.source); err != nil {
		return p, err
	}
	return g.admit(ctx, g.DB, *e)
}

// rolesForAudiences returns the roles from which c's tokens take audiences, if they do: the user's, or else its own.
func (g *Grants) rolesForAudiences(ctx context.Context, c *clients.Client, user *accounts.User) ([]string, error) {
	switch {
	case c == nil || !c.RoleAudiences:
		return nil, nil
	case user == nil:
		return c.Roles, nil
	}
	err := g.Accounts.Resolve(ctx, user)
	return user.EffectiveRoles, err
}

// readSwap returns the claims of the subject token. The client is the actor, so an actor token can only be its own.
func (g *Grants) readSwap(ctx context.Context, r Request, s Swap) (*jwks.Claims, error) {
	known := func(kind string) bool { return kind == accessTokenType || kind == jwtType }
	switch {
	case !known(s.SubjectType) || (s.RequestedType != "" && !known(s.RequestedType)) || (s.ActorType != "" && !known(s.ActorType)):
		return nil, refusal.Invalidf("the only token type is %s", accessTokenType)
	case (s.ActorToken == "") != (s.ActorType == ""):
		return nil, refusal.Invalidf("actor_token and actor_token_type go together")
	case s.ActorToken != "":
		if actor, err := g.Tokens.Check(ctx, s.ActorToken, r.Now); errors.Is(err, jwks.ErrUnavailable) {
			return nil, err
		} else if err != nil || actor.Subject != r.Client.ServiceSubject() || actor.SessionID != "" || actor.Actor != nil {
			return nil, refusal.Invalidf("actor_token may only be a live service token of this client; it can be left out")
		}
	}
	source, err := g.Tokens.Check(ctx, s.SubjectToken, r.Now)
	if err != nil && !errors.Is(err, jwks.ErrUnavailable) {
		err = refusal.Invalidf("subject_token is refused: %v", err)
	}
	return source, err
}

// admitSource refuses a token that c may not exchange. origin is the client that it was given to, or nil.
func (g *Grants) admitSource(c, origin *clients.Client, source *jwks.Claims, roles []string, shown jwks.Confirmation) error {
	actors := 0
	for actor := source.Actor; actor != nil; actor = actor.Actor {
		actors++
	}
	switch bound := source.Confirmation; {
	case source.HasScope(accounts.AdminRole) || !c.ServesAny(source.Audience):
		return refusal.Invalidf("subject_token is meant for an audience that this client does not serve")
	case origin == nil || origin.Disabled || !c.ServesAny(g.Clients.StillOf(origin, source.Audience, roles)):
		return refusal.Invalidf("the client of subject_token may no longer call this one")
	case actors >= maxActors:
		return refusal.Invalidf("subject_token has come through %d exchanges, which is the limit", maxActors)
	case bound != nil && !proves(shown, *bound):
		return refusal.Invalidf("subject_token is bound to its holder, and this request does not prove the same key, certificate or place")
	case len(c.Audiences) == 0:
		return refusal.New(refusal.Invalid, "invalid_target", "this client has no audience to get a token for")
	}
	return nil
}

func proves(shown, bound jwks.Confirmation) bool {
	same := func(want, have string) bool { return want == "" || want == have }
	return bound != jwks.Confirmation{} && same(bound.KeyThumbprint, shown.KeyThumbprint) &&
		same(bound.CertificateThumbprint, shown.CertificateThumbprint) && same(bound.Address, shown.Address) && same(bound.Country, shown.Country)
}

// keepBinding adds the source's binding, which the request has proved, to the client's own. Many share an address or a country, so that proof is weak.
func keepBinding(source, own *jwks.Confirmation) *jwks.Confirmation {
	if source == nil || own == nil {
		return cmp.Or(source, own)
	}
	return &jwks.Confirmation{KeyThumbprint: own.KeyThumbprint, CertificateThumbprint: cmp.Or(source.CertificateThumbprint, own.CertificateThumbprint),
		Address: cmp.Or(source.Address, own.Address), Country: cmp.Or(source.Country, own.Country)}
}

// sharedScope is the scope that was asked for, or else all that the source has and that both clients may have.
func sharedScope(r Request, origin *clients.Client, source *jwks.Claims) ([]string, error) {
	lacking := func(scope string) bool {
		return !source.HasScope(scope) || !slices.Contains(r.Client.Scopes, scope) || !origin.HasScope(scope)
	}
	if strings.TrimSpace(r.Scope) == "" {
		return slices.DeleteFunc(strings.Fields(source.Scope), lacking), nil
	}
	asked, err := r.Client.Scope(r.Scope, false)
	asked = slices.DeleteFunc(asked, func(scope string) bool { return !slices.Contains(strings.Fields(r.Scope), scope) }) // its default scopes
	if at := slices.IndexFunc(asked, lacking); err == nil && at >= 0 {
		err = refusal.New(refusal.Invalid, "invalid_scope", "subject_token does not have the scope %.80s, or this client may not", asked[at])
	}
	return asked, err
}
