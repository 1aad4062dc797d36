// Package providers keeps the other places where users prove who they are: upstream providers, to which
// a browser is sent, and directories, which check a password. Every node holds them all in memory.
package providers

import (
	"cmp"
	"context"
	"crypto/subtle"
	"encoding/json"
	"errors"
	"fmt"
	"log/slog"
	"slices"
	"sync/atomic"
	"time"

	"github.com/keyturn/keyturn/internal/base/fetch"
	"github.com/keyturn/keyturn/internal/base/refusal"
	"github.com/keyturn/keyturn/internal/base/when"
	"github.com/keyturn/keyturn/internal/ledger/audit"
	"github.com/keyturn/keyturn/internal/ledger/seal"
	"github.com/keyturn/keyturn/internal/people/accounts"
	"github.com/keyturn/keyturn/internal/people/factors"
	"github.com/keyturn/keyturn/internal/wire"
	"github.com/keyturn/keyturn/issuer/internal/protocol/foreign"
	"github.com/keyturn/keyturn/storage"
)

const topic = "providers"

// The types of provider.
const (
	oidc   = "oidc"
	google = "google"
	entra  = "entra"
	github = "github"
	ldap   = "ldap"
)

// ErrNotFound tells an operator that no provider has the name.
var ErrNotFound = refusal.New(refusal.NotFound, "provider_not_found", "no such provider").WithHint("see: keyturn providers list")

// Store keeps the providers.
type Store struct {
	DB       *storage.DB
	Vault    *seal.Vault
	Audit    *audit.Log
	Log      *slog.Logger
	Accounts *accounts.Store
	// URL makes the address of one of the issuer's pages.
	URL func(path string) string
	// EndSessions ends the sessions that have a value among their methods.
	EndSessions func(ctx context.Context, tx *storage.Tx, method string) error

	all atomic.Pointer[[]*Provider]
}

// Provider is one of them. One from a Store must not be changed.
type Provider struct {
	wire.Provider
	// ID marks the sessions that have come through it.
	ID string `json:"-"`

	store  *Store
	sealed []byte
	// stored is the JSON that the settings were read from.
	stored string
	*reach
}

// reach is what a node keeps of its dealings with a provider, for as long as the settings stay the same.
type reach struct {
	client    fetch.Client
	endpoints *fetch.Document[endpoints]
	keys      *foreign.Published
	// calls bounds the logins that wait for a directory.
	calls chan struct{}
}

// IsDirectory reports whether the provider checks passwords. If not, it is an upstream one.
func (p *Provider) IsDirectory() bool { return p.Type == ldap }

// Title is what the pages call the provider.
func (p *Provider) Title() string {
	return cmp.Or(p.Label, map[string]string{google: "Google", entra: "Microsoft", github: "GitHub"}[p.Type], p.Name)
}

func (p *Provider) purpose() string { return "the secret of provider " + p.ID }

func (p *Provider) secret() (string, error) {
	if p.sealed == nil {
		return "", nil
	}
	plain, err := p.store.Vault.OpenData(p.purpose(), p.sealed)
	return string(plain), err
}

// HasThisSecret reports whether secret is the provider's.
func (p *Provider) HasThisSecret(secret string) bool {
	own, err := p.secret()
	return err == nil && subtle.ConstantTimeCompare([]byte(own), []byte(secret)) == 1
}

// away logs why a provider could not be used, and returns the answer for the user. That is never a wrong password or a refusal.
func (p *Provider) away(err error) error {
	p.store.Log.Warn("cannot use a provider", "provider", p.Name, "error", refusal.Clip(err.Error(), 1000))
	return refusal.New(refusal.Unavailable, "provider_unavailable", "%s cannot be reached, or gave an answer that makes no sense; try again later", p.Title())
}

func (s *Store) read(ctx context.Context, q storage.Querier, clause string, args ...any) (all []*Provider, err error) {
	var rows []struct {
		Name, ID, Settings string
		Sealed             []byte
		CreatedAt          when.Time `db:"created_at"`
	}
	err = q.Select(ctx, &rows, `SELECT name, id, settings, sealed, created_at FROM providers `+clause, args...)
	for _, row := range rows {
		p := &Provider{Provider: wire.Provider{Name: row.Name, CreatedAt: row.CreatedAt}, ID: row.ID, store: s, sealed: row.Sealed, stored: row.Settings}
		if json.Unmarshal([]byte(row.Settings), &p.ProviderSettings) != nil {
			return nil, fmt.Errorf("the settings of the provider %q are damaged", row.Name)
		}
		all = append(all, p.described())
	}
	return all, err
}

// described fills in what an operator is shown beside the settings.
func (p *Provider) described() *Provider {
	if p.HasSecret = p.sealed != nil; !p.IsDirectory() {
		p.CallbackURL = p.store.URL("/signin/" + p.Name + "/callback")
	}
	return p
}

// Watch holds the providers in memory from the next Sync on.
func (s *Store) Watch() {
	s.all.Store(&[]*Provider{})
	s.DB.Watch(topic, func(ctx context.Context, _ int64) error {
		all, err := s.Stored(ctx)
		for _, p := range all {
			if old := s.Get(p.Name); old != nil && old.stored == p.stored {
				p.reach = old.reach
			} else {
				p.connect()
			}
		}
		if err == nil {
			s.all.Store(&all)
		}
		return err
	})
}

// All returns every provider in the order of their names.
func (s *Store) All() []*Provider { return *s.all.Load() }

func (s *Store) find(match func(*Provider) bool) *Provider {
	if all := s.All(); slices.ContainsFunc(all, match) {
		return all[slices.IndexFunc(all, match)]
	}
	return nil
}

// Get returns the provider with a name, or nil.
func (s *Store) Get(name string) *Provider {
	return s.find(func(p *Provider) bool { return p.Name == name })
}

// Has reports whether a provider has a name, or may have. Within a Together it also knows those that this has added.
func (s *Store) Has(ctx context.Context, name string) bool {
	if storage.Enclosing(ctx) == nil {
		return s.Get(name) != nil
	}
	_, err := s.load(ctx, s.DB, name)
	return !errors.Is(err, ErrNotFound)
}

// Stored reads every provider from the store.
func (s *Store) Stored(ctx context.Context) ([]*Provider, error) {
	return s.read(ctx, s.DB, `ORDER BY name`)
}

// Upstream returns the upstream provider with a name if it is in use, or nil.
func (s *Store) Upstream(name string) *Provider {
	return s.find(func(p *Provider) bool { return p.Name == name && !p.Disabled && !p.IsDirectory() })
}

// InUse names the providers that are not disabled.
func (s *Store) InUse() (names []string) {
	for _, p := range s.All() {
		if !p.Disabled {
			names = append(names, p.Name)
		}
	}
	return names
}

// Upstreams returns the upstream providers that are in use.
func (s *Store) Upstreams() []*Provider {
	return slices.DeleteFunc(slices.Clone(s.All()), func(p *Provider) bool { return p.Disabled || p.IsDirectory() })
}

// Directories returns the directories that are in use.
func (s *Store) Directories() []*Provider {
	return slices.DeleteFunc(slices.Clone(s.All()), func(p *Provider) bool { return p.Disabled || !p.IsDirectory() })
}

// Until is when a proof runs out that was made at a time, by methods, if it came through a provider that says so. Otherwise it is 0.
func (s *Store) Until(methods string, at when.Time) when.Time {
	id := factors.Methods(methods).Provider()
	if id == "" {
		return 0
	}
	switch p := s.find(func(p *Provider) bool { return p.ID == id }); {
	case p == nil || p.Disabled:
		return at
	case p.SessionMax > 0:
		return at.Add(time.Duration(p.SessionMax))
	}
	return 0
}
