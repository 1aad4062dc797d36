package accounts

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/google/uuid"

	"github.com/keyturn/keyturn/internal/base/refusal"
	"github.com/keyturn/keyturn/internal/ledger/audit"
	"github.com/keyturn/keyturn/internal/wire"
	"github.com/keyturn/keyturn/storage"
)

// Import writes a screened batch in one transaction: the wanted users, and first passwords for existing
// ones. It first makes the groups that are missing. No two users of the batch may share an ID or a name. A user whose name was taken since Screen is
// screened again.
func (s *Store) Import(ctx context.Context, batch []*ImportedUser) (err error) {
	for _, n := range pending(batch) { // one by one, which leaves the other CPUs to logins
		if n.PasswordHash == "" && n.Password != "" {
			if n.PasswordHash, err = s.Passwords.Hash(ctx, n.Password); err != nil {
				return err
			}
		}
	}
	for range len(batch) + 1 { // each failed attempt removes at least one user from the batch
		if batch = pending(batch); len(batch) == 0 {
			return nil
		}
		if err := s.addGroups(ctx, batch); err != nil {
			return err
		}
		write := s.DB.Write
		if slices.ContainsFunc(batch, func(n *ImportedUser) bool { return n.ID != "" || len(n.Groups) > 0 }) {
			write = s.DB.Change // so that no client takes one of the IDs meanwhile, and no change to a group misses a member
		}
		err = write(ctx, func(tx *storage.Tx) error { return s.write(ctx, tx, batch) })
		if !errors.Is(err, errConcurrentChange) {
			return err
		}
		if err := s.Screen(ctx, batch); err != nil {
			return err
		}
	}
	return err
}

func (s *Store) addGroups(ctx context.Context, batch []*ImportedUser) error {
	wanted := map[string][]string{}
	for _, n := range batch {
		for _, name := range n.Groups {
			if n.Wanted() {
				wanted[name] = n.GroupRoles[name]
			}
		}
	}
	if len(wanted) == 0 {
		return nil
	}
	return s.Groups.AddMissing(ctx, wanted)
}

func (s *Store) write(ctx context.Context, tx *storage.Tx, batch []*ImportedUser) error {
	clientIDs, err := s.IDsOfClients(ctx, tx)
	if err != nil {
		return err
	}
	var added []*User
	var names []nameRow
	var identities []any
	factors := map[string][]ImportedFactor{}
	for _, n := range batch {
		if !n.Wanted() {
			if n.Factors != nil {
				factors[n.stored.ID] = n.Factors
			}
			if err := s.addPassword(ctx, tx, n); err != nil {
				return err
			}
			continue
		}
		u := &User{User: wire.User{ID: n.ID, Profile: n.Profile, Blocked: n.Blocked, TemporaryPassword: n.Temporary, Source: n.Source},
			PasswordHash: n.hash(), Factors: n.factorTypes(), Barred: n.Barred}
		if slices.Contains(clientIDs, u.ID) {
			return errConcurrentChange
		}
		if u.ID == "" {
			u.ID = uuid.Must(uuid.NewV7()).String() // in order, so that a batch dirties few pages of the index
		}
		if added = append(added, u); n.Factors != nil {
			factors[u.ID] = n.Factors
		}
		for _, i := range n.Identities {
			identities = append(identities, i.Provider, i.Subject, u.ID, i.Label, int64(tx.Now))
		}
		for i, name := range n.Names() {
			names = append(names, nameRow{name, u.ID, i == 0})
		}
	}
	if err := s.lookUpGroups(ctx, added...); refusal.As(err) != nil { // a group was deleted just now
		return errConcurrentChange
	} else if err != nil {
		return err
	}
	if err := insertAll(ctx, tx, added, names); err != nil {
		return err
	}
	if _, err := tx.Insert(ctx, "identities", "provider, subject, user_id, label, created_at", identities); err != nil {
		return err
	}
	if len(factors) > 0 {
		err = s.AddFactors(ctx, tx, factors)
	}
	if err != nil || len(added) == 0 {
		return err
	}
	return s.Audit.Record(ctx, tx, audit.Event{Type: "user.imported", Detail: fmt.Sprintf("%d from a file", len(added))})
}

// hash is what the user's row has for a password.
func (n *ImportedUser) hash() string {
	switch {
	case n.InDirectory:
		return inDirectory
	case n.PasswordHash == "" && (n.Identities != nil || n.Source != ""):
		return noPassword
	}
	return n.PasswordHash
}

// factorTypes is the user's Factors.
func (n *ImportedUser) factorTypes() string {
	var types []string
	for _, f := range n.Factors {
		types = append(types, f.Type)
	}
	slices.Sort(types)
	return strings.Join(slices.Compact(types), " ")
}

// addPassword gives an existing user their first password. If the file bars the user it blocks them too, or the
// password would let them in. The user has never logged in, so there is no session or token to end.
func (s *Store) addPassword(ctx context.Context, tx *storage.Tx, n *ImportedUser) error {
	changed, err := tx.Exec(ctx, `UPDATE users SET password_hash = $1, blocked = blocked OR $2, password_temporary = $3, factors = $4, require_mfa = require_mfa OR $5
		WHERE id = $6 AND `+untouched, n.PasswordHash, n.Blocked, n.Temporary, n.factorTypes(), n.RequireMFA, n.stored.ID)
	if err != nil {
		return err
	} else if changed == 0 {
		return errConcurrentChange
	}
	if err := s.VoidLinks(ctx, tx, n.stored.ID); err != nil {
		return err
	}
	event := audit.Event{Type: "user.password_imported", Subject: n.stored.ID}
	if n.Blocked {
		event.Detail = "blocked"
	}
	return s.Audit.Record(ctx, tx, event)
}

type nameRow struct {
	name, userID string
	main         bool
}

// insertAll inserts users and their names, each in the order of its key, so that no page is visited twice.
func insertAll(ctx context.Context, tx *storage.Tx, users []*User, names []nameRow) error {
	slices.SortFunc(users, func(a, b *User) int { return strings.Compare(a.ID, b.ID) })
	slices.SortFunc(names, func(a, b nameRow) int { return strings.Compare(a.name, b.name) })
	insert := func(table, columns string, rows int, values []any) error {
		added, err := tx.Insert(ctx, table, columns, values)
		if err == nil && added != int64(rows) {
			return errConcurrentChange
		}
		return err
	}
	now, values := any(int64(tx.Now)), make([]any, 0, 27*len(users))
	for _, u := range users {
		values = append(values, u.ID, u.Username, u.Email, u.EmailVerified, u.Name, u.GivenName, u.FamilyName, u.Picture, u.Locale, u.Phone,
			u.PasswordHash, u.Roles, u.GroupIDs, u.GroupsVersion, u.Tenant, u.Claims, u.Blocked, now, now, u.Logouts, int64(0),
			u.Attributes, u.RequireMFA, u.TemporaryPassword, u.Factors, u.Source, u.Barred)
	}
	if err := insert("users", `id, username, email, email_verified, name, given_name, family_name, picture, locale, phone,
		password_hash, roles, group_ids, groups_version, tenant, claims, blocked, ver, created_at, logouts, last_login_at,
		attributes, require_mfa, password_temporary, factors, source, barred`, len(users), values); err != nil {
		return err
	}
	values = values[:0]
	for _, n := range names {
		values = append(values, n.name, n.userID, n.main)
	}
	if err := insert("user_names", "name, user_id, main", len(names), values); err != nil {
		return err
	}
	return insertMemberships(ctx, tx, users...)
}
