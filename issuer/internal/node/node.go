// Package node puts the domain packages together on one store, and keeps them current.
package node

import (
	"context"
	"errors"
	"log/slog"
	"net/http"
	"net/netip"
	"net/url"
	"strings"
	"time"

	"github.com/keyturn/keyturn/internal/base/fetch"
	"github.com/keyturn/keyturn/internal/base/rate"
	"github.com/keyturn/keyturn/internal/base/refusal"
	"github.com/keyturn/keyturn/internal/base/when"
	"github.com/keyturn/keyturn/internal/ledger/audit"
	"github.com/keyturn/keyturn/internal/ledger/revocations"
	"github.com/keyturn/keyturn/internal/ledger/seal"
	"github.com/keyturn/keyturn/internal/ledger/uptime"
	"github.com/keyturn/keyturn/internal/people/accounts"
	"github.com/keyturn/keyturn/internal/people/factors"
	"github.com/keyturn/keyturn/internal/people/groups"
	"github.com/keyturn/keyturn/internal/people/links"
	"github.com/keyturn/keyturn/internal/people/mail"
	"github.com/keyturn/keyturn/internal/people/passwords"
	"github.com/keyturn/keyturn/issuer/internal/node/census"
	"github.com/keyturn/keyturn/issuer/internal/node/jobs"
	"github.com/keyturn/keyturn/issuer/internal/node/setup"
	"github.com/keyturn/keyturn/issuer/internal/protocol/backchannel"
	"github.com/keyturn/keyturn/issuer/internal/protocol/clients"
	"github.com/keyturn/keyturn/issuer/internal/protocol/consents"
	"github.com/keyturn/keyturn/issuer/internal/protocol/flows"
	"github.com/keyturn/keyturn/issuer/internal/protocol/grants"
	"github.com/keyturn/keyturn/issuer/internal/protocol/guests"
	"github.com/keyturn/keyturn/issuer/internal/protocol/once"
	"github.com/keyturn/keyturn/issuer/internal/protocol/providers"
	"github.com/keyturn/keyturn/issuer/internal/protocol/throttle"
	"github.com/keyturn/keyturn/issuer/internal/protocol/tokens"
	"github.com/keyturn/keyturn/issuer/internal/protocol/trusts"
	"github.com/keyturn/keyturn/keyring"
	"github.com/keyturn/keyturn/sessions"
	"github.com/keyturn/keyturn/storage"
)

// Shared is the settings that servers record in the store, so that commands obey them too.
type Shared struct {
	Issuer         string        `json:"issuer"`
	AccessTTL      time.Duration `json:"access_ttl"`
	SessionIdle    time.Duration `json:"session_idle"`
	SessionMax     time.Duration `json:"session_max"`
	RefreshGrace   time.Duration `json:"refresh_grace"`
	MaxStale       time.Duration `json:"max_stale"`
	AuditRetention time.Duration `json:"audit_retention"`
	SecondFactor   string        `json:"second_factor"`
	SMTPURL        string        `json:"smtp_url"`
	MailFrom       string        `json:"mail_from"`
}

// Settings is the checked form of the issuer's configuration.
type Settings struct {
	Shared
	DisplayName                            string
	Look                                   Look
	KeycloakPaths                          bool
	KeyPolicy                              keyring.Policy
	Schedules                              map[string]jobs.Schedule
	ReuseEndsAll                           bool
	RefreshLimit                           rate.Limit
	LoginLimit, FailureLimit               rate.Limit
	OpenRegistration, VerifiedRegistration bool
	Passkeys                               factors.RelyingParty
	SMTPPassword                           string
	RefreshSameSite                        http.SameSite
	// SecureCookies is on for an https issuer.
	SecureCookies bool
	CountryHeader string
	Policies      map[string]Policy
	OpenResources clients.OpenResources
	// FetchAllow are the networks, beside the public ones, from which guests' documents and keys may be fetched.
	FetchAllow []netip.Prefix
	// MTLSURL is where the routes are on the listener that asks for certificates, or "".
	MTLSURL        string
	TrustedProxies []netip.Prefix
	Log            *slog.Logger
	Clock          func() time.Time
}

// Look is the operator's part of how the pages look. Style is CSS.
type Look struct {
	Logo            []byte
	LogoType, Style string
}

// Node is an open store, and all the components that work on it.
type Node struct {
	Settings
	DB          *storage.DB
	Vault       *seal.Vault
	Audit       *audit.Log
	Revocations *revocations.Log
	Keys        *keyring.Keyring
	Census      *census.Census
	Clients     *clients.Registry
	Trusts      *trusts.Store
	Providers   *providers.Store
	Guests      *guests.Door
	Groups      *groups.Store
	Accounts    *accounts.Store
	Factors     *factors.Store
	Links       *links.Store
	Mail        *mail.Outbox
	Sessions    *sessions.Store
	Tokens      *tokens.Minter
	Grants      *grants.Grants
	Once        *once.Store
	Consents    *consents.Store
	Setup       *setup.Store
	Jobs        *jobs.Scheduler
	// Metrics is nil unless they are on.
	Metrics *Metrics

	uptime *uptime.Clock
	outbox *backchannel.Outbox
	// Draining is closed when the node begins to shut down.
	Draining chan struct{}
	stop     func()
}

func assemble(s Settings, db *storage.DB, vault *seal.Vault, server *mail.Server) *Node {
	n := &Node{Settings: s, DB: db, Vault: vault, Audit: audit.New(db, s.Log), uptime: uptime.New(db, s.Clock, "sessions", "users"),
		Once: once.New(db), Draining: make(chan struct{}), stop: func() {}}
	n.Tokens = &tokens.Minter{Issuer: s.Issuer, AccessTTL: s.AccessTTL, DB: db}
	n.Providers = &providers.Store{DB: db, Vault: vault, Audit: n.Audit, Log: s.Log, URL: n.Tokens.URL}
	n.Providers.Watch()
	n.Groups = &groups.Store{DB: db, Audit: n.Audit, IsProvider: n.Providers.Has}
	n.Groups.Watch()
	n.Trusts = &trusts.Store{DB: db, Audit: n.Audit, Log: s.Log, Issuer: s.Issuer}
	n.Clients = &clients.Registry{DB: db, Vault: vault, Audit: n.Audit, Groups: n.Groups, Trusts: n.Trusts, Log: s.Log,
		Open: s.OpenResources, Strangers: fetch.ForStrangers(s.FetchAllow), DefaultAudiences: []string{s.Issuer, n.Tokens.URL("/oauth/userinfo")},
		AdminAudience: n.Tokens.URL("/admin"), Algorithms: func() []string { return n.Keys.At(db.Now()).Policy().Algorithms }}
	n.Trusts.Changed = n.Clients.TrustChanged
	n.Clients.Watch()
	n.Revocations = revocations.New(db)
	n.Revocations.LongestLife, n.Revocations.MaxStale = n.longestLife, s.MaxStale
	n.Clients.Revocations, n.Tokens.Revocations = n.Revocations, n.Revocations
	n.Keys = keyring.New(keyring.Parts{DB: db, Vault: vault, Audit: n.Audit, Revocations: n.Revocations,
		ClientLifetime: n.Clients.LongestLifetime})
	n.Tokens.Keys, n.Census = n.Keys, &census.Census{DB: db}
	n.Consents = &consents.Store{DB: db, Audit: n.Audit}
	n.outbox = &backchannel.Outbox{DB: db, Log: s.Log, Clients: n.Clients, Tokens: n.Tokens}
	n.Sessions = sessions.New(sessions.Parts{DB: db, Vault: vault, Audit: n.Audit, Revocations: n.Revocations, Uptime: n.uptime,
		OnEnd: n.outbox.Post, TokenLife: n.tokenLife, LeastGrace: n.Clients.LeastGrace, LongestLife: n.longestLife, Until: n.Providers.Until, Limits: n.Clients.SessionLimits,
		Policy: sessions.Policy{Idle: s.SessionIdle, Max: s.SessionMax, Grace: s.RefreshGrace,
			ReuseEndsAll: s.ReuseEndsAll, RefreshLimit: s.RefreshLimit}})
	logins := &throttle.Logins{DB: db, Vault: vault, Limit: s.LoginLimit}
	n.Mail = &mail.Outbox{DB: db, Vault: vault, Audit: n.Audit, Log: s.Log, Server: server, Site: s.DisplayName, Host: s.url().Hostname()}
	n.Accounts = &accounts.Store{Mail: n.Mail, VoidLinks: links.Void, ProvidersInUse: n.Providers.InUse,
		DB: db, Audit: n.Audit, Revocations: n.Revocations, Passwords: passwords.NewPool(), Groups: n.Groups,
		EndSessions: n.Sessions.EndAll, TokenLife: n.userTokenLife, LiftLimits: logins.Lift,
		VoidAllUsers: n.Clients.VoidUsersTokens, ProfileInTokens: clients.ProfileInTokens, IDsOfClients: clients.UUIDs}
	n.Groups.VoidMembers, n.Providers.Accounts, n.Providers.EndSessions = n.Accounts.VoidMembers, n.Accounts, n.Sessions.EndByMethod
	n.Factors = &factors.Store{DB: db, Vault: vault, Audit: n.Audit, Accounts: n.Accounts, Site: s.DisplayName, Party: s.Passkeys, Spend: n.Once.Spend}
	n.Accounts.AddFactors = n.Factors.Import
	n.Links = &links.Store{DB: db, Vault: vault, Audit: n.Audit, Accounts: n.Accounts, Mail: n.Mail, URL: n.Tokens.URL}
	n.Mail.AddressReset, n.Mail.LinkReset = n.Links.AddressReset, n.Links.LinkReset
	n.Grants = &grants.Grants{DB: db, Log: s.Log, Audit: n.Audit, Accounts: n.Accounts, Sessions: n.Sessions, Tokens: n.Tokens,
		Clients: n.Clients, Providers: n.Providers, Consents: n.Consents, Logins: logins, Addresses: &throttle.Addresses{Limit: s.FailureLimit},
		Flows: &flows.Store{DB: db}, Factors: n.Factors, Links: n.Links,
		OpenRegistration: s.OpenRegistration, VerifiedRegistration: s.VerifiedRegistration, MustEnrol: s.SecondFactor}
	n.Setup = &setup.Store{DB: db, Accounts: n.Accounts, Clients: n.Clients, Trusts: n.Trusts, Providers: n.Providers}
	n.Guests = &guests.Door{Clients: n.Clients, Addresses: n.Grants.Addresses}
	n.Clients.CountStranger = n.Guests.Count
	n.Jobs = &jobs.Scheduler{DB: db, Audit: n.Audit, Work: map[string]jobs.Work{"rotate": n.rotate, "purge": n.purge, "directory": n.Providers.Sync},
		Idle: func(job string) bool { return job == "directory" && len(n.Providers.Directories()) == 0 }}
	return n
}

// longestLife is how long any token can live that exists now, or that a node may still issue.
func (n *Node) longestLife(ctx context.Context, tx *storage.Tx) (time.Duration, error) {
	longest, err := keyring.Lifetime(ctx, tx)
	return max(longest, n.Clients.LongestLifetime(), n.AccessTTL), err
}

func (n *Node) tokenLife(clientID string) time.Duration {
	if c := n.Clients.Get(clientID); c != nil {
		return n.Tokens.Lifetime(c)
	}
	return n.AccessTTL
}

// userTokenLife is how long some users' access tokens can live. It considers every app, and not only those of
// their sessions, since a restore loses sessions whose tokens are still valid.
func (n *Node) userTokenLife(ctx context.Context, tx *storage.Tx, userIDs ...string) (time.Duration, error) {
	life, err := n.Sessions.TokenLife(ctx, tx, userIDs...)
	return max(life, n.Clients.LongestUserLifetime(), n.AccessTTL), err
}

// Fresh fails once this node has been cut off from the store for too long to answer from memory.
func (n *Node) Fresh() error {
	if n.DB.Staleness() > n.MaxStale {
		return refusal.New(refusal.Unavailable, "stale", "this node has not reached the database for over %s", when.Format(n.MaxStale))
	}
	return nil
}

// Current fails unless this node has heard from the store within the last two seconds.
func (n *Node) Current() error {
	if !n.DB.Current() {
		return refusal.New(refusal.Unavailable, "stale", "this node's view of the database is not current")
	}
	return nil
}

// Close stops the node's background work and closes the store.
func (n *Node) Close() error {
	n.stop()
	return n.DB.Close()
}

func closing(db *storage.DB, err error) error { return errors.Join(err, db.Close()) }

// BasePath is the path of the issuer's URL, under which the routes live.
func (s Shared) BasePath() string { return strings.TrimSuffix(s.url().Path, "/") }

func (s Shared) url() *url.URL {
	u, _ := url.Parse(s.Issuer) // checked at start
	return u
}

// Origin is that of the issuer's URL, as browsers send it.
func (s Shared) Origin() string {
	u := s.url()
	origin, _ := clients.Origin(u.Scheme + "://" + u.Host)
	return origin
}
