package accounts

import (
	"context"
	"slices"
	"strings"

	"github.com/keyturn/keyturn/internal/ledger/revocations"
	"github.com/keyturn/keyturn/internal/people/groups"
	"github.com/keyturn/keyturn/internal/wire"
	"github.com/keyturn/keyturn/storage"
)

const (
	// MaxGroups is how many groups one user may be in.
	MaxGroups = 200
	// largeGroup is the most members whose tokens are voided one by one.
	largeGroup = 500
)

// Resolve fills in a user's Groups and EffectiveRoles, from the row and the groups as they are now. It normally makes no query.
func (s *Store) Resolve(ctx context.Context, u *User) error {
	u.Groups, u.EffectiveRoles = []string{}, u.Roles
	if u.GroupIDs == "" {
		return nil
	}
	view, err := s.Groups.Since(ctx, u.GroupsVersion)
	if err != nil {
		return err
	}
	u.Groups = make([]string, 0, strings.Count(u.GroupIDs, " ")+1)
	var carried []string
	for id := range strings.SplitSeq(u.GroupIDs, " ") {
		if g := view.ByID(id); g != nil {
			u.Groups, carried = append(u.Groups, g.Name), append(carried, g.Roles...)
		}
	}
	if len(carried) > 0 {
		slices.Sort(carried)
		carried = slices.DeleteFunc(slices.Compact(carried), func(role string) bool { return slices.Contains(u.Roles, role) })
		u.EffectiveRoles = slices.Concat(u.Roles, carried)
	}
	return nil
}

// lookUpGroups sets the users' GroupIDs from the names in their Groups. If any has groups, it must run in
// the storage Change that saves them, so that a later change to one of these groups finds the new member.
func (s *Store) lookUpGroups(ctx context.Context, users ...*User) (err error) {
	var view *groups.View
	for _, u := range users {
		if u.GroupIDs = ""; len(u.Groups) == 0 {
			continue
		}
		if view == nil {
			if view, err = s.Groups.Current(ctx); err != nil {
				return err
			}
		}
		ids := make([]string, len(u.Groups))
		for i, name := range u.Groups {
			g, err := view.Need(name)
			if err != nil {
				return err
			}
			ids[i] = g.ID
		}
		u.GroupIDs, u.GroupsVersion = strings.Join(ids, " "), view.Version
	}
	return nil
}

// insertMemberships copies the users' GroupIDs into the table by which a group finds its members.
func insertMemberships(ctx context.Context, tx *storage.Tx, users ...*User) error {
	var pairs []any
	for _, u := range users {
		for id := range strings.FieldsSeq(u.GroupIDs) {
			pairs = append(pairs, id, u.ID)
		}
	}
	_, err := tx.Insert(ctx, "memberships", "group_id, user_id", pairs)
	return err
}

// regroup makes a user a member of just the groups that Groups names. The caller saves the user's row.
func (s *Store) regroup(ctx context.Context, tx *storage.Tx, u *User) error {
	if err := s.lookUpGroups(ctx, u); err != nil {
		return err
	}
	if _, err := tx.Exec(ctx, `DELETE FROM memberships WHERE user_id = $1`, u.ID); err != nil {
		return err
	}
	return insertMemberships(ctx, tx, u)
}

// keepProvidersGroups refuses a patch that would change who is in a provider's group, and makes one that replaces the list leave those alone.
func (s *Store) keepProvidersGroups(ctx context.Context, u *User, patch wire.UserChange) (wire.UserChange, error) {
	changed := slices.Concat(patch.AddGroups, patch.RemoveGroups)
	if patch.Groups != nil {
		changed = append(changed, wire.Edit(*patch.Groups, nil, u.Groups)...)
		provided := slices.DeleteFunc(slices.Clone(u.Groups), func(name string) bool { return s.Groups.CheckOwn(ctx, name) == nil })
		patch.Groups = new(slices.Concat(*patch.Groups, provided))
	}
	return patch, s.Groups.CheckOwn(ctx, changed...)
}

// VoidMembers voids the access tokens of a group's members. For a large group it voids those of all users, which costs everyone
// one refresh, where a revocation for each member would hold the store's lock for long and flood the feed.
func (s *Store) VoidMembers(ctx context.Context, tx *storage.Tx, groupID string, version int64) error {
	var ids []string
	if err := tx.Select(ctx, &ids, `SELECT user_id FROM memberships WHERE group_id = $1 LIMIT $2`, groupID, largeGroup+1); err != nil || len(ids) == 0 {
		return err
	}
	if len(ids) > largeGroup {
		return s.VoidAllUsers(ctx, tx)
	}
	life, err := s.TokenLife(ctx, tx, ids...)
	if err != nil {
		return err
	}
	var raised []struct {
		ID      string `db:"id"`
		Version int64  `db:"ver"`
	}
	// A node that reads the new ver also reads the new groups_version, so it cannot put the old roles in a token that is not void.
	if err := tx.Select(ctx, &raised, `UPDATE users SET groups_version = $1, ver = CASE WHEN ver < $2 THEN $2 ELSE ver + 1 END
		WHERE id IN (SELECT user_id FROM memberships WHERE group_id = $3) RETURNING id, ver`, version, tx.Now, groupID); err != nil {
		return err
	}
	entries := make([]revocations.Entry, len(raised))
	for i, u := range raised {
		entries[i] = revocations.Subject(u.ID, u.Version)
		entries[i].Until = s.Revocations.Until(tx.Now, life)
	}
	return s.Revocations.Add(ctx, tx, entries...)
}

// canLogIn is a condition on users. $2 names the providers that are in use, each between spaces, which no name has.
const canLogIn = `NOT blocked AND (password_hash NOT IN ('', '` + noPassword + `', '` + inDirectory + `') OR (factors LIKE '%passkey%' AND source = '')
	OR EXISTS (SELECT 1 FROM identities WHERE identities.user_id = users.id AND REPLACE($2, ' ' || provider || ' ', '') <> $2))`

// HasAdmin reports whether any user who can log in has the role keyturn:admin. It may read every user.
func (s *Store) HasAdmin(ctx context.Context) (bool, error) {
	view, err := s.Groups.Current(ctx)
	if err != nil {
		return false, err
	}
	var found []string
	inUse := " " + strings.Join(s.ProvidersInUse(), " ") + " "
	for _, g := range view.WithRole(AdminRole) {
		if err := s.DB.Select(ctx, &found, `SELECT id FROM memberships JOIN users ON id = memberships.user_id WHERE group_id = $1 AND `+canLogIn+` LIMIT 1`,
			g.ID, inUse); err != nil || len(found) > 0 {
			return err == nil, err
		}
	}
	// No role holds a comma, so this finds a whole item of the JSON list. LIKE would ignore case on SQLite.
	err = s.DB.Select(ctx, &found, `SELECT id FROM users WHERE `+canLogIn+` AND REPLACE(',' || SUBSTR(roles, 2), $1, '') <> ',' || SUBSTR(roles, 2) LIMIT 1`,
		`,"`+AdminRole+`"`, inUse)
	return len(found) > 0, err
}
