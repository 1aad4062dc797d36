package providers

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/keyturn/keyturn/internal/base/refusal"
	"github.com/keyturn/keyturn/internal/ledger/audit"
	"github.com/keyturn/keyturn/internal/people/accounts"
	"github.com/keyturn/keyturn/internal/people/directory"
)

// fewLosses is how many users may always lose their access or all their groups in one run.
const fewLosses = 10

// Sync brings the users of every directory into line with it. One that fails does not hold up the others.
func (s *Store) Sync(ctx context.Context) (string, error) {
	var reports []string
	var failed error
	for _, p := range s.Directories() {
		plan, err := p.plan(ctx)
		if err == nil {
			err = plan.carryOut(audit.As(ctx, "provider:"+p.Name), s.Accounts)
		}
		if err != nil {
			failed = errors.Join(failed, fmt.Errorf("%s: %w", p.Name, err))
		} else {
			reports = append(reports, p.Name+": "+plan.String())
		}
	}
	if failed != nil { // the reasons are for the operator who has run the job
		return "", refusal.New(refusal.Unavailable, "provider_unavailable", "%s", refusal.Clip(strings.ReplaceAll(failed.Error(), "\n", "; "), 500))
	}
	return cmp.Or(strings.Join(reports, "; "), "there is no directory to follow"), nil
}

// plan is what a run will change. It is made whole before anything is, so that a failure half-way changes nothing.
type plan struct {
	// active counts the users who can sign in, and grouped those of them with groups from the directory.
	active, grouped, ungrouped int
	// bar has the reason for each user's ID.
	bar    map[string]string
	follow map[string]accounts.Person
	// unfit names the users whose groups cannot be taken. They lose them all.
	unfit []string
	// doubted is why follow was dropped, if it was.
	doubted error
}

func (p plan) String() string {
	report := fmt.Sprintf("%d users, %d blocked, %d changed", p.active, len(p.bar), len(p.follow))
	if p.unfit != nil {
		report += refusal.Clip(fmt.Sprintf(", %d with too many or unusable groups: %s", len(p.unfit), strings.Join(p.unfit, " ")), 300)
	}
	return report
}

func (p *Provider) plan(ctx context.Context) (*plan, error) {
	conn, err := p.open(ctx)
	if err != nil {
		return nil, err
	}
	defer conn.Close()
	next := &plan{bar: map[string]string{}, follow: map[string]accounts.Person{}}
	for after := ""; ; {
		users, err := p.store.Accounts.LinkedTo(ctx, p.Name, after, 100)
		if err == nil && len(users) > 0 {
			err = p.compare(ctx, conn, users, next)
		}
		if err != nil {
			return nil, err
		} else if len(users) == 0 {
			return next, p.doubt(conn, next)
		}
		after = users[len(users)-1].Subject
	}
}

func (p *Provider) compare(ctx context.Context, conn *directory.Conn, users []*accounts.Linked, next *plan) error {
	ids := make([]string, len(users))
	for i, u := range users {
		ids[i] = u.Subject
	}
	entries, err := conn.ByIDs(ids, p.store.DB.Now().Std())
	gone := "no longer among the directory's users"
	if tooMuch := errors.Is(err, directory.ErrTooMuch); tooMuch && len(users) > 1 {
		if err := p.compare(ctx, conn, users[:len(users)/2], next); err != nil {
			return err
		}
		return p.compare(ctx, conn, users[len(users)/2:], next)
	} else if tooMuch {
		gone = "the entry in the directory is too large to be read"
	} else if err != nil {
		return err
	}
	for _, u := range users {
		entry, hadGroups := entries[u.Subject], slices.ContainsFunc(u.Groups, func(name string) bool { return strings.HasPrefix(name, p.Name+"/") })
		if !u.Blocked {
			next.active++
		}
		if entry == nil || entry.Disabled {
			if !u.Blocked {
				next.bar[u.ID] = map[bool]string{true: gone, false: "disabled in the directory"}[entry == nil]
			}
			continue
		}
		person, err := p.person(conn, entry, &u.User)
		if err != nil && !errors.Is(err, directory.ErrTooMuch) {
			return err
		}
		if person.Tidy() != nil || err != nil || len(person.GroupsOf(&u.User)) > accounts.MaxGroups {
			person.Groups, next.unfit = nil, append(next.unfit, u.Label())
		}
		if hadGroups {
			if next.grouped++; len(person.Groups) == 0 {
				next.ungrouped++
			}
		}
		if behind, err := p.store.Accounts.Behind(ctx, &u.User, person); err != nil {
			return err
		} else if behind {
			next.follow[u.ID] = person
		}
	}
	return nil
}

// doubt refuses a plan that more likely comes from a wrong filter, lost rights or an empty replica than from the truth.
func (p *Provider) doubt(conn *directory.Conn, next *plan) error {
	const remedy = "if that is right, set --allow-mass-removal for one run"
	const advice = "so nothing was changed; " + remedy
	switch {
	case p.AllowMassRemoval || len(next.bar)+next.ungrouped == 0:
		return nil
	case len(next.bar) > max(fewLosses, next.active/2):
		return fmt.Errorf("%d of %d users are gone or disabled, %s", len(next.bar), next.active, advice)
	case next.ungrouped > max(fewLosses, next.grouped/2): // whoever can make a group can cause this, so it must not keep anyone from being blocked
		next.follow, next.doubted = nil, fmt.Errorf("%d of %d users have lost all their groups, so no groups or names were changed; %s", next.ungrouped, next.grouped, remedy)
	}
	some, err := conn.Some(p.store.DB.Now().Std())
	if errors.Is(err, directory.ErrTooMuch) { // so there is someone
		return nil
	} else if err == nil && len(some) == 0 {
		err = fmt.Errorf("the directory shows no user at all, %s", advice)
	}
	return err
}

func (p plan) carryOut(ctx context.Context, users *accounts.Store) (failed error) {
	for id, why := range p.bar {
		if err := users.Bar(ctx, id, why); err != nil {
			return err
		}
	}
	for id, person := range p.follow {
		u, err := users.ByID(ctx, id)
		if err == nil {
			_, err = users.Follow(ctx, u, person)
		}
		if e := refusal.As(err); err != nil && e == nil {
			return err
		} else if e != nil && e.Kind != refusal.NotFound { // one user's trouble must not keep the others' groups
			failed = fmt.Errorf("user %s: %w", id, err)
		}
	}
	return cmp.Or(p.doubted, failed)
}
