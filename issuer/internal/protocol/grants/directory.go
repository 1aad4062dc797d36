package grants

import (
	"context"
	"errors"
	"slices"

	"github.com/keyturn/keyturn/internal/base/refusal"
	"github.com/keyturn/keyturn/internal/ledger/audit"
	"github.com/keyturn/keyturn/internal/people/accounts"
	"github.com/keyturn/keyturn/internal/people/factors"
	"github.com/keyturn/keyturn/internal/wire"
	"github.com/keyturn/keyturn/issuer/internal/protocol/providers"
)

// askDirectories is authenticate for a name that is no local user's. known is the directory's user who last had the name, or nil.
// The directory says whose name it is now.
func (g *Grants) askDirectories(ctx context.Context, known *accounts.User, name, password string) (*accounts.User, factors.Methods, error) {
	directories, account := g.Providers.Directories(), "name "+accounts.Canonical(name) // so that the limit acts as it does for a real user
	if known != nil {
		directories, account = slices.DeleteFunc(directories, func(p *providers.Provider) bool { return p.Name != known.Source && !known.Barred }), known.ID
	}
	if len(directories) > 0 { // also for an empty password, or the counts of guesses would tell who has an entry
		if _, err := g.mayGuess(ctx, account); err != nil { // before the directory is troubled
			return nil, "", err
		}
		for _, p := range directories { // in order, and never past one that is away: the name may be someone's there
			if candidate, err := p.ByName(ctx, name); errors.Is(err, providers.ErrUnusableName) {
				break
			} else if err != nil {
				return nil, "", err
			} else if candidate != nil {
				defer candidate.Close()
				user, err := g.logInAs(ctx, candidate, password)
				return user, factors.ByPassword.Via(p.ID), err
			}
		}
	}
	return nil, "", g.guess(ctx, known, account, func() error { return g.Accounts.Verify(ctx, nil, password) })
}

// logInAs checks an entry's password, and returns its user, who is made or brought up to date. Guesses count against
// the entry and not against the name, since a directory takes many spellings for one.
func (g *Grants) logInAs(ctx context.Context, c *providers.Candidate, password string) (*accounts.User, error) {
	account := "entry " + c.ID + " " + c.Subject
	user, err := g.Accounts.ByIdentity(ctx, c.Name, c.Subject)
	if err == nil {
		account = user.ID
	} else if !errors.Is(err, accounts.ErrNotFound) {
		return nil, err
	}
	if err := g.guess(ctx, user, account, func() error { return g.bind(ctx, c, user, password) }); err != nil {
		return nil, err
	}
	person, err := c.Person(user)
	if c.MustChange() { // only now, or this answer would tell a right guess from wrong ones past the limit
		err = refusal.New(refusal.Unauthenticated, "password_change_required", "the password is temporary, and must first be changed at %s", c.Title())
	}
	switch {
	case err != nil:
		g.Audit.Notice(ctx, audit.Event{Type: "login.failed", Detail: c.Name + " " + c.Subject + ": " + err.Error()})
		return nil, err
	case user == nil:
		return g.addFromDirectory(ctx, person)
	}
	return g.Accounts.Follow(ctx, user, person)
}

// addFromDirectory makes the account at a first login. Guesses count against it from now on, so the login's address must be familiar to it.
func (g *Grants) addFromDirectory(ctx context.Context, person accounts.Person) (*accounts.User, error) {
	user, err := g.Accounts.AddPerson(ctx, person)
	if err != nil {
		return nil, err
	}
	attempt, err := g.Logins.Begin(ctx, user.ID, audit.OriginOf(ctx).Address)
	if err != nil {
		return nil, err
	}
	return user, attempt.Pass(ctx)
}

// bind is accounts.Verify in a directory. c is nil for an entry that is gone, and user for one that has never logged in.
func (g *Grants) bind(ctx context.Context, c *providers.Candidate, user *accounts.User, password string) error {
	if c != nil && (user == nil || !user.Blocked || user.Barred) {
		if right, err := c.Verify(password); right || err != nil {
			return err
		}
	}
	return g.Accounts.Verify(ctx, nil, password) // which refuses, and takes as long as for a name that nobody has
}

// entryOf returns a user's entry in their directory, or nil.
func (g *Grants) entryOf(ctx context.Context, user *accounts.User) (*providers.Candidate, error) {
	identities, err := accounts.Identities(ctx, g.DB, user.ID)
	at := slices.IndexFunc(identities, func(i wire.Identity) bool { return i.Provider == user.Source })
	p := g.Providers.Get(user.Source)
	if at < 0 || p == nil || p.Disabled {
		return nil, err
	}
	return p.BySubject(ctx, identities[at].Subject)
}

func (g *Grants) verifyInDirectory(ctx context.Context, user *accounts.User, password string) error {
	if user.Blocked || password == "" {
		return accounts.ErrWrongPassword
	}
	candidate, err := g.entryOf(ctx, user)
	if err != nil {
		return err
	} else if candidate != nil {
		defer candidate.Close()
	}
	if err = g.bind(ctx, candidate, user, password); err == nil && candidate.MustChange() {
		return accounts.ErrWrongPassword
	}
	return err
}
