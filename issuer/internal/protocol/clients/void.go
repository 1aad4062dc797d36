package clients

import (
	"context"
	"slices"

	"github.com/keyturn/keyturn/internal/ledger/revocations"
	"github.com/keyturn/keyturn/internal/wire"
	"github.com/keyturn/keyturn/issuer/internal/protocol/mappings"
	"github.com/keyturn/keyturn/storage"
)

// outdated says which of a client's access tokens a change voids. Sessions go on.
type outdated struct {
	// service are those that it got for itself, and all are those and its users'.
	service, all bool
	// derived are those that other clients have got in exchange for its own. They go with all, too.
	derived bool
}

// void voids the tokens of a client whose settings were old until now. The caller saves c's new Version.
// It should come late in tx, since voiding all of a client's tokens counts from now.
func (r *Registry) void(ctx context.Context, tx *storage.Tx, c *Client, old *wire.ClientSettings, which outdated) error {
	if c.IsStranger() {
		return nil
	}
	if which.service { // this reaches what was derived from them, which has the same sub and ver
		c.Version = revocations.NextVersion(c.Version, tx.Now)
		entries := []revocations.Entry{revocations.Subject(c.ID, c.Version)}
		if old.Subject != "" {
			entries = append(entries, revocations.Subject(old.Subject, c.Version))
		}
		if err := r.Revocations.Add(ctx, tx, entries...); err != nil {
			return err
		}
	}
	if !which.all && !which.derived {
		return nil
	}
	ids, err := r.downstream(ctx, tx, c, old)
	if err != nil {
		return err
	}
	if which.all && !slices.Contains(ids, c.ID) {
		ids = append(ids, c.ID)
	}
	return r.voidByID(ctx, tx, ids)
}

func (r *Registry) voidByID(ctx context.Context, tx *storage.Tx, ids []string) error {
	entries, now := make([]revocations.Entry, len(ids)), r.DB.Now()
	for i, id := range ids {
		entries[i] = revocations.Client(id, now)
	}
	return r.Revocations.Add(ctx, tx, entries...)
}

// audiences are those that a client's tokens can have, but for the admin API's and those that come from roles.
func (r *Registry) audiences(s *wire.ClientSettings) []string {
	all := slices.Clone(r.listedAudiences(s))
	for _, text := range s.DefaultAudiences {
		_, audience := mappings.CutScope(text)
		all = append(all, audience)
	}
	return all
}

// listedAudiences are those that a client may ask for.
func (r *Registry) listedAudiences(s *wire.ClientSettings) []string {
	if len(s.Audiences) == 0 {
		return r.DefaultAudiences
	}
	return s.Audiences
}

// StillOf returns those of a token's audiences that its client would be given today.
func (r *Registry) StillOf(c *Client, audiences, roles []string) []string {
	today := slices.Concat(r.listedAudiences(&c.ClientSettings), r.UsualAudiences(c, append([]string{offline}, c.Scopes...), roles))
	return slices.DeleteFunc(slices.Clone(audiences), func(audience string) bool { return !slices.Contains(today, audience) })
}

// downstream names the clients that may hold tokens derived from c's, over any number of exchanges. A derived token has the
// client_id of the client that asked for it, and released verifiers know no other way to tell it, so all of theirs must go.
// The settings of today are enough to find them, since a change that cuts such a path voids what came along it.
func (r *Registry) downstream(ctx context.Context, tx *storage.Tx, c *Client, old *wire.ClientSettings) (ids []string, err error) {
	exchangers, err := load(ctx, tx, ownClients+` AND settings LIKE '%"`+TokenExchange+`"%'`)
	reached := r.audiences(old)
	for more := true; more; {
		more = false
		for _, next := range exchangers {
			// A command does not know the servers' open resources, which are a guest's audiences. Roles may lead to any client.
			if next.Allow(TokenExchange) == nil && !slices.Contains(ids, next.ID) && (c.IsGuest() || old.RoleAudiences || next.ServesAny(reached)) {
				ids, reached, more = append(ids, next.ID), append(reached, r.audiences(&next.ClientSettings)...), true
			}
		}
	}
	return ids, err
}

// VoidUsersTokens voids the access tokens of every client that serves users.
func (r *Registry) VoidUsersTokens(ctx context.Context, tx *storage.Tx) error {
	var ids []string
	if err := tx.Select(ctx, &ids, `SELECT id FROM clients WHERE `+allowedGuest); err != nil {
		return err
	}
	own, err := load(ctx, tx, ownClients)
	if err != nil {
		return err
	}
	for _, c := range own {
		if servesUsers(&c.ClientSettings) {
			ids = append(ids, c.ID)
		}
	}
	return r.voidByID(ctx, tx, ids)
}

func lacksAny(list, of []string) bool {
	return slices.ContainsFunc(of, func(item string) bool { return !slices.Contains(list, item) })
}

// lostWorkload is what goes with a workload: all that it could have got.
func lostWorkload(s *wire.ClientSettings) outdated {
	return outdated{service: true, all: servesUsers(s)}
}

// outdates compares a client's settings before and after a change. rekeyed says that a secret of its has stopped working.
func (r *Registry) outdates(old, s *wire.ClientSettings, rekeyed bool) (which outdated) {
	if lacksAny(s.Workloads, old.Workloads) {
		which = lostWorkload(old)
	}
	lost := func(grant string) bool {
		return slices.Contains(old.Grants, grant) && !slices.Contains(s.Grants, grant)
	}
	narrower := lacksAny(s.Scopes, old.Scopes) || lacksAny(s.Audiences, old.Audiences)
	rekeyed = rekeyed || string(old.JWKS) != string(s.JWKS) || old.JWKSURI != s.JWKSURI
	which.service = which.service || rekeyed || narrower || lost(ClientCredentials) || old.Subject != s.Subject || !slices.Equal(old.Roles, s.Roles)
	which.derived = lacksAny(r.audiences(s), r.audiences(old)) || slices.ContainsFunc(old.DefaultAudiences, func(text string) bool {
		needed, _ := mappings.CutScope(text)
		return slices.Contains(old.Scopes, needed) && !slices.Contains(s.Scopes, needed)
	})
	// Exchanged tokens have no session of the client's own behind them, so they go for the same reasons as its service tokens.
	exchanged := slices.Contains(old.Grants, TokenExchange) && (rekeyed || narrower || lost(TokenExchange) || lacksAny(s.Serves, old.Serves))
	which.all = which.all || exchanged || shutsOut(old, s)
	return which
}

// shutsOut reports whether a change shuts someone out who may hold a token, or changes what access tokens say.
func shutsOut(old, s *wire.ClientSettings) bool {
	narrower := len(s.AllowGroups) > 0 && (len(old.AllowGroups) == 0 || lacksAny(s.AllowGroups, old.AllowGroups))
	return narrower || (s.Disabled && !old.Disabled) || (s.RequireMFA && !old.RequireMFA) ||
		(s.Profile != "" && old.Profile == "") || !slices.Equal(old.AccessClaims, s.AccessClaims) ||
		!slices.Equal(old.OnlyRoles, s.OnlyRoles) || lacksAny(s.DefaultAudiences, old.DefaultAudiences) || (old.RoleAudiences && !s.RoleAudiences) ||
		(servesUsers(old) && !servesUsers(s)) // or a later change to a large group would miss its users' tokens
}
