package providers

import (
	"cmp"
	"context"
	"crypto/rand"
	"encoding/json"
	"slices"

	"github.com/keyturn/keyturn/internal/base/refusal"
	"github.com/keyturn/keyturn/internal/ledger/audit"
	"github.com/keyturn/keyturn/internal/people/accounts"
	"github.com/keyturn/keyturn/internal/people/factors"
	"github.com/keyturn/keyturn/internal/people/groups"
	"github.com/keyturn/keyturn/internal/wire"
	"github.com/keyturn/keyturn/storage"
)

const maxProviders = 100

func (s *Store) load(ctx context.Context, q storage.Querier, name string) (*Provider, error) {
	found, err := s.read(ctx, q, `WHERE name = $1`, refusal.Clip(name, refusal.MaxName))
	if len(found) == 0 {
		return nil, cmp.Or[error](err, ErrNotFound)
	}
	return found[0], nil
}

// Add makes a provider.
func (s *Store) Add(ctx context.Context, in wire.NewProvider) (wire.Provider, error) {
	p := &Provider{Provider: wire.Provider{Name: in.Name, ProviderSettings: in.ProviderSettings}, ID: rand.Text()[:13], store: s}
	if err := checkName(in.Name); err != nil {
		return p.Provider, err
	}
	err := s.DB.Change(ctx, func(tx *storage.Tx) error {
		var names []string
		view, err := s.Accounts.Groups.Current(ctx)
		switch err := cmp.Or(err, tx.Select(ctx, &names, `SELECT name FROM providers`)); {
		case err != nil:
			return err
		case slices.Contains(names, p.Name):
			return refusal.New(refusal.Conflict, "provider_exists", "the provider %q exists already", p.Name).WithHint("change it with: keyturn providers set")
		case len(names) >= maxProviders:
			return refusal.Invalidf("a store may have %d providers at most", maxProviders)
		}
		if taken := view.Under(p.Name); len(taken) > 0 {
			return refusal.New(refusal.Conflict, "name_taken", "the provider would decide who is in the group %q, which exists already", taken[0]).
				WithHint("choose another name")
		}
		p.CreatedAt = tx.Now
		return s.save(ctx, tx, p, in.Secret, "provider.created")
	})
	return p.Provider, err
}

// save checks p and writes it, with a new secret unless that is empty. If nothing has changed, it writes nothing.
func (s *Store) save(ctx context.Context, tx *storage.Tx, p *Provider, secret, event string) (err error) {
	rekeyed := secret != "" && !p.HasThisSecret(secret)
	if rekeyed {
		if p.sealed, err = s.Vault.SealData(p.purpose(), []byte(secret)); err != nil {
			return err
		}
	}
	if err := cmp.Or(refusal.CheckText("the secret", secret, 4096), p.described().check()); err != nil {
		return err
	}
	settings, err := json.Marshal(p.ProviderSettings)
	if err != nil || (string(settings) == p.stored && !rekeyed) {
		return err
	}
	if _, err := tx.Exec(ctx, `INSERT INTO providers (name, id, settings, sealed, created_at) VALUES ($1, $2, $3, $4, $5)
		ON CONFLICT (name) DO UPDATE SET settings = $3, sealed = $4`, p.Name, p.ID, string(settings), storage.Blob(p.sealed), p.CreatedAt); err != nil {
		return err
	}
	return s.announce(ctx, tx, p, event)
}

func (s *Store) announce(ctx context.Context, tx *storage.Tx, p *Provider, event string) error {
	if _, err := tx.Announce(ctx, topic, 1); err != nil {
		return err
	}
	return s.Audit.Record(ctx, tx, audit.Event{Type: event, Subject: p.Name, Detail: refusal.Clip(p.Type+" "+p.URL, 1000)})
}

// Update applies patch to a provider. Disabling it suspends the sessions that came through it, and voids their tokens.
func (s *Store) Update(ctx context.Context, name string, patch func(*wire.ProviderChange) error) (changed wire.Provider, err error) {
	err = s.DB.Change(ctx, func(tx *storage.Tx) error {
		p, err := s.load(ctx, tx, name)
		if err != nil {
			return err
		}
		old, change := p.ProviderSettings, wire.ProviderChange{ProviderSettings: p.ProviderSettings}
		switch err := patch(&change); {
		case err != nil:
			return err
		case change.Type != old.Type:
			return refusal.Invalidf("a provider's type cannot be changed")
		case p.HasSecret && change.Secret == "" && (cmp.Or(change.URL, usualURL[change.Type]) != old.URL || change.CA != old.CA): // or an admin token could have the secret sent to itself
			return refusal.Invalidf("a new URL or CA needs the secret to be given again").WithHint("add --secret-stdin")
		}
		p.ProviderSettings = change.ProviderSettings
		if err := s.save(ctx, tx, p, change.Secret, "provider.changed"); err != nil {
			return err
		}
		if changed = p.Provider; p.Disabled && !old.Disabled {
			return s.voidUsers(ctx, tx, name)
		}
		return nil
	})
	return changed, err
}

// MovedWarning is what an operator is told if Moved.
const MovedWarning = "its users stay linked by their subjects, so the new URL must be the same provider, or someone else there could get their accounts"

// Moved reports whether an upstream provider has got another URL. A directory's subjects are UUIDs, which no other has.
func Moved(old, now wire.Provider) bool { return now.URL != old.URL && now.Type != ldap }

// voidUsers voids the access tokens of a provider's users, if it has any. There may be very many, so it voids those of all users.
func (s *Store) voidUsers(ctx context.Context, tx *storage.Tx, name string) error {
	var some []string
	if err := tx.Select(ctx, &some, `SELECT user_id FROM identities WHERE provider = $1 LIMIT 1`, name); err != nil || len(some) == 0 {
		return err
	}
	return s.Accounts.VoidAllUsers(ctx, tx)
}

// Delete removes a provider with its groups and its links to users, which ends the sessions that came through it. The users stay.
func (s *Store) Delete(ctx context.Context, name string) error {
	return s.DB.Change(storage.Patient(ctx), func(tx *storage.Tx) error {
		p, err := s.load(ctx, tx, name)
		if err != nil {
			return err
		}
		if err := accounts.Disown(ctx, tx, name); err != nil {
			return err
		}
		if err := s.EndSessions(ctx, tx, string(factors.Methods("").Via(p.ID))); err != nil {
			return err
		}
		if err := groups.DeleteUnder(ctx, tx, name); err != nil {
			return err
		}
		if err := s.voidUsers(ctx, tx, name); err != nil {
			return err
		}
		if _, err := tx.Exec(ctx, `DELETE FROM providers WHERE name = $1`, name); err != nil {
			return err
		}
		return s.announce(ctx, tx, p, "provider.deleted")
	})
}
