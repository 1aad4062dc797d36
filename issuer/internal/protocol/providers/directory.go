package providers

import (
	"cmp"
	"context"
	"errors"
	"strings"
	"time"

	"github.com/keyturn/keyturn/internal/base/refusal"
	"github.com/keyturn/keyturn/internal/people/accounts"
	"github.com/keyturn/keyturn/internal/people/directory"
)

// maxCalls is how many logins of one node may wait for a directory. Further ones get a 503 at once.
const maxCalls = 64

// ErrUnusableName is the answer for a name that the directory has, and by which nobody can log in.
var ErrUnusableName = refusal.New(refusal.Invalid, "name_unusable", "several entries of the directory have that name, or its entry is too large")

func (p *Provider) server() (directory.Server, error) {
	password, err := p.secret()
	return directory.Server{DirectorySettings: p.DirectorySettings, URL: p.URL, CA: p.CA, Password: password}, err
}

func (p *Provider) open(ctx context.Context) (*directory.Conn, error) {
	server, err := p.server()
	if err != nil {
		return nil, err
	}
	return server.Open(ctx)
}

// Candidate is a directory's entry, whose password is about to be checked. It holds a connection until it is closed.
type Candidate struct {
	*Provider
	Subject string
	conn    *directory.Conn
	entry   *directory.Entry
}

// Close ends the connection.
func (c *Candidate) Close() {
	if c.conn != nil {
		c.conn.Close()
	}
	<-c.calls
}

// candidate returns nil if find finds nobody.
func (p *Provider) candidate(ctx context.Context, find func(*directory.Conn) (*directory.Entry, error)) (c *Candidate, err error) {
	select {
	case p.calls <- struct{}{}:
	default:
		return nil, p.away(errors.New("too many logins are waiting for it"))
	}
	c = &Candidate{Provider: p}
	if c.conn, err = p.open(ctx); err == nil {
		c.entry, err = find(c.conn)
	}
	if err == nil && c.entry != nil {
		c.Subject = c.entry.ID
		return c, nil
	}
	if c.Close(); errors.Is(err, directory.ErrAmbiguous) || errors.Is(err, directory.ErrTooMuch) {
		p.store.Log.Warn("nobody can log in by a name that was typed", "provider", p.Name, "error", err)
		return nil, ErrUnusableName
	} else if err != nil {
		return nil, p.away(err)
	}
	return nil, nil
}

// ByName returns the directory's entry for a name that someone has typed, or nil.
func (p *Provider) ByName(ctx context.Context, name string) (*Candidate, error) {
	if name = strings.TrimSpace(name); name == "" || refusal.CheckText("", name, refusal.MaxName) != nil {
		return nil, nil //nolint:nilerr // nobody has such a name
	}
	return p.candidate(ctx, func(conn *directory.Conn) (*directory.Entry, error) { return conn.Find(name, p.store.DB.Now().Std()) })
}

// BySubject returns the directory's entry with an ID, or nil.
func (p *Provider) BySubject(ctx context.Context, subject string) (*Candidate, error) {
	return p.candidate(ctx, func(conn *directory.Conn) (*directory.Entry, error) {
		found, err := conn.ByIDs([]string{subject}, p.store.DB.Now().Std())
		if errors.Is(err, directory.ErrTooMuch) { // the job takes it for gone too
			return nil, nil
		}
		return found[subject], err
	})
}

// IsBarred reports whether the directory has disabled the entry.
func (c *Candidate) IsBarred() bool { return c.entry.Disabled }

// Verify reports whether password is the entry's.
func (c *Candidate) Verify(password string) (bool, error) {
	right, err := c.conn.Verify(c.entry, password)
	if err != nil {
		return false, c.away(err)
	}
	return right, nil
}

// MustChange reports whether the password that Verify has found right is only good for choosing another.
func (c *Candidate) MustChange() bool { return c.entry.MustChange }

// Person is who the entry is, with their groups. It is tidy. u is their user here, or nil.
func (c *Candidate) Person(u *accounts.User) (accounts.Person, error) {
	person, err := c.person(c.conn, c.entry, cmp.Or(u, &accounts.User{}))
	if errors.Is(err, directory.ErrTooMuch) {
		return person, refusal.New(refusal.Forbidden, "access_denied", "the groups from %s cannot be taken: there are too many", c.Name)
	} else if err != nil {
		return person, c.away(err)
	}
	return person, person.Tidy()
}

// person is not tidy yet, and is whole but for its groups with directory.ErrTooMuch. The company runs the directory, so its addresses
// count as verified. But people can often edit their own, so a name or an address that another entry has too is left out, unless u has it already.
func (p *Provider) person(conn *directory.Conn, e *directory.Entry, u *accounts.User) (person accounts.Person, err error) {
	person = accounts.Person{Provider: p.Name, Subject: e.ID, InDirectory: true, Username: e.Username, Email: e.Email, EmailVerified: true,
		Name: e.Name, GivenName: e.GivenName, FamilyName: e.FamilyName}
	for _, name := range []struct {
		given  *string
		had    string
		shares func(*directory.Entry, time.Time) (bool, error)
	}{{&person.Username, u.Username, conn.SharesName}, {&person.Email, u.Email, conn.SharesAddress}} {
		if *name.given == "" || accounts.Canonical(*name.given) == accounts.Canonical(name.had) {
			continue
		}
		if shared, err := name.shares(e, p.store.DB.Now().Std()); err != nil {
			return person, err
		} else if shared {
			*name.given = ""
		}
	}
	person.Groups, err = conn.Groups(e, accounts.MaxGroups)
	return person, err
}
