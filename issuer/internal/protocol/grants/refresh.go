package grants

import (
	"cmp"
	"context"
	"log/slog"
	"slices"
	"strings"
	"sync"

	"github.com/keyturn/keyturn/internal/base/refusal"
	"github.com/keyturn/keyturn/internal/ledger/audit"
	"github.com/keyturn/keyturn/issuer/internal/protocol/clients"
	"github.com/keyturn/keyturn/issuer/internal/protocol/throttle"
	"github.com/keyturn/keyturn/issuer/internal/protocol/tokens"
	"github.com/keyturn/keyturn/sessions"
)

// Refresh spends a refresh token. A request that cannot be granted leaves it unspent.
func (g *Grants) Refresh(ctx context.Context, r Request, token string) (*tokens.Response, error) {
	var admitted pass
	life, spendProof := g.Tokens.Lifetime(r.Client), sync.OnceValue(r.SpendProof)
	accept := func(l *sessions.Login) (err error) {
		if admitted, err = g.renew(ctx, r, l); err != nil {
			if e := refusal.As(err); e != nil && e.Kind == refusal.Forbidden { // such a refusal still catches reuse, so a replayed proof must not get that far
				err = cmp.Or(spendProof(), err)
			}
			return err
		}
		// The session's row records life as the token's lifetime. So sign with the client
		// that life came from, even if its settings have just changed.
		admitted.client = r.Client
		return spendProof()
	}
	// Sign while the commit is in progress, to save time. Nothing is sent until both are done.
	var response *tokens.Response
	var signedFor *sessions.Login
	var unsigned error
	sign := func(l *sessions.Login) {
		signedFor, r.WantsRefresh = l, true
		response, unsigned = g.issue(ctx, r, admitted, l, "")
	}
	login, err := g.Sessions.Refresh(ctx, sessions.Presented{Token: token, ClientID: r.Client.ID, Binding: r.binding(), TokenLife: life,
		Accept: accept, Meanwhile: sign})
	if err != nil {
		if refusal.As(err) != nil && !g.Sessions.Genuine(token) { // count only forged tokens as guesses, and not those of ended sessions
			err = cmp.Or(g.Addresses.Count(throttle.Tokens.Of(r.Client.ID), audit.OriginOf(ctx).Address, r.Now), err)
		}
		return nil, err
	}
	g.Log.LogAttrs(ctx, slog.LevelInfo, "refresh", slog.String("client_id", r.Client.ID), slog.String("sub", login.UserID),
		slog.String("sid", login.ID), slog.String("address", audit.OriginOf(ctx).Address))
	if login != signedFor {
		sign(login)
	}
	return response, unsigned
}

// renew admits a session once more. It gets the scope that was asked for (RFC 6749, 6), or all that it may still have.
func (g *Grants) renew(ctx context.Context, r Request, l *sessions.Login) (pass, error) {
	e := entry{client: r.Client, grant: r.Grant, user: l.User, proof: ProofOf(l), scope: strings.Fields(l.Scope),
		resource: cmp.Or(r.Resource, l.Resource), agreed: l.Resource, refresh: true, renewal: true}
	if named := g.namedScopes(r, l); named != "" {
		asked, err := r.Client.LenientScope(named)
		if err != nil {
			return pass{}, err
		}
		asked = slices.DeleteFunc(asked, func(scope string) bool {
			return slices.Contains(r.Client.DefaultScopes, scope) && !slices.Contains(e.scope, scope)
		})
		for _, scope := range asked {
			if scope != "offline_access" && !slices.Contains(e.scope, scope) {
				return pass{}, refusal.New(refusal.Invalid, "invalid_scope", "the session does not have the scope %s", scope)
			}
		}
		e.scope, e.renewal = asked, false // keyturn:admin is refused if it is asked for by name, and not silently dropped
	}
	return g.check(ctx, e)
}

// namedScopes is what a refresh asks for. A guest may repeat its first request, of which only the scopes of its resource counted.
func (g *Grants) namedScopes(r Request, l *sessions.Login) string {
	named := strings.Fields(r.Scope)
	if !r.Client.IsGuest() {
		return strings.Join(named, " ")
	} else if slices.Equal(named, []string{"offline_access"}) {
		return ""
	}
	offered := func(scope string) bool { return scope != "offline_access" && g.Clients.Open.Offer(l.Resource, scope) }
	if slices.ContainsFunc(named, offered) {
		named = slices.DeleteFunc(named, func(scope string) bool { return scope != "offline_access" && !offered(scope) })
	}
	return strings.Join(named, " ")
}

// Scope is what a session's next refresh by its client would get.
func (g *Grants) Scope(ctx context.Context, c *clients.Client, l *sessions.Login) (string, error) {
	e := entry{client: c, grant: clients.RefreshToken, user: l.User, proof: ProofOf(l), scope: strings.Fields(l.Scope), resource: l.Resource,
		refresh: true, renewal: true}
	if c.FirstParty {
		e.grant = ""
	}
	p, err := g.admit(ctx, g.DB, e)
	return strings.Join(p.scope, " "), err
}
