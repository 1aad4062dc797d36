package accounts

import (
	"cmp"
	"context"
	"slices"

	"github.com/keyturn/keyturn/internal/base/refusal"
	"github.com/keyturn/keyturn/internal/people/groups"
	"github.com/keyturn/keyturn/internal/people/passwords"
	"github.com/keyturn/keyturn/internal/wire"
	"github.com/keyturn/keyturn/storage"
)

// ImportedUser is a user of another system. It goes through Check, then Screen, then Import.
type ImportedUser struct {
	// ID is a UUID in its canonical form, or empty to have one made.
	ID string
	wire.Profile
	// With Barred, the block is one that their directory may lift.
	Blocked, Barred bool
	// GroupRoles has the roles for those of the user's Groups that the import has to make.
	GroupRoles map[string][]string
	// Password is plain text, and counts only without a PasswordHash. With neither, the user cannot log in.
	Password, PasswordHash string
	// AnyPassword lifts the rules for a new password. Temporary is as for an operator's.
	AnyPassword, Temporary bool
	Factors                []ImportedFactor
	// Identities are at providers that exist. Source is the one of those that the user follows, and InDirectory says that it keeps their password.
	Identities  []wire.Identity
	Source      string
	InDirectory bool

	// Skip is set if the user is there already, or is no person.
	Skip bool
	// Problem is why the user cannot be imported. It quotes no password or hash.
	Problem error

	// Folded is the username and the e-mail address as they are compared. Check sets it.
	Folded []string
	// stored is the existing user that Screen matched this one to.
	stored storedUser
}

// ImportedFactor is a second factor from another system. Package factors makes one.
type ImportedFactor struct {
	Type, Name, Credential string
	Alone                  bool
	Content                []byte
}

// storedUser is what an import needs to know of an existing user. Known is the ID or name by which the user was found.
type storedUser struct {
	Known, ID                                               string
	Blocked, Passwordless, Untouched, Groupless, Factorless bool
}

// untouched selects the only existing users that an import may change: those with no password
// who have never logged in. Only an import makes a user without a password.
const untouched = `password_hash = '' AND last_login_at = 0 AND factors = ''`

const storedUserColumns = `id, blocked, password_hash = '' AS passwordless, (` + untouched + `) AS untouched, group_ids = '' AS groupless, factors = '' AS factorless`

// Wanted reports whether n is still to be added: it is not skipped, and has no problem.
func (n *ImportedUser) Wanted() bool { return !n.Skip && n.Problem == nil }

func (n *ImportedUser) bringsPassword() bool { return n.Password != "" || n.PasswordHash != "" }

// AddsPassword reports whether n is in the store without a password, has never logged in, and brings one now.
func (n *ImportedUser) AddsPassword() bool {
	return n.Problem == nil && n.stored.Untouched && n.bringsPassword()
}

// LacksPassword reports whether n is a user who has no password even after the import.
func (n *ImportedUser) LacksPassword() bool {
	if n.Wanted() {
		return !n.bringsPassword() && !n.InDirectory
	}
	return n.Problem == nil && n.stored.Passwordless && !n.AddsPassword()
}

// LosesGroups reports whether n is skipped with groups, and is in none in the store.
func (n *ImportedUser) LosesGroups() bool {
	return n.Problem == nil && n.stored.Groupless && len(n.Groups) > 0
}

// StoredID is the ID of the existing user that Screen matched n to, if any.
func (n *ImportedUser) StoredID() string { return n.stored.ID }

// Names returns every spelling of the folded username and e-mail address, once Check has passed.
func (n *ImportedUser) Names() []string { return spellings(n.Folded) }

// Check tidies n, and refuses it if it is invalid in itself. It makes no query.
func (n *ImportedUser) Check() error {
	err := checkProfile(&n.Profile)
	for name, roles := range n.GroupRoles {
		if err == nil {
			n.GroupRoles[name], err = groups.CheckGroupRoles(roles)
		}
	}
	switch {
	case err != nil:
	case n.PasswordHash != "":
		err = passwords.CheckHash(n.PasswordHash)
	case n.Password != "" && !n.AnyPassword:
		err = passwords.CheckNew(n.Password, n.Username, n.Email)
	}
	if err == nil {
		n.Folded = namesOf(&n.Profile)
	}
	return err
}

var (
	errOtherID          = refusal.New(refusal.Conflict, "name_taken", "the name belongs to a user with another ID")
	errClientsID        = refusal.New(refusal.Conflict, "name_taken", "a client has this ID")
	errEmailTaken       = refusal.New(refusal.Conflict, "name_taken", "the e-mail address belongs to another user")
	errNamesake         = refusal.New(refusal.Conflict, "name_taken", "a user with this name and no password has another e-mail address, and may be someone else")
	errNotBlocked       = refusal.Invalidf("the file bars this user, who is in the store and not blocked; an import leaves that to: keyturn users block")
	errNoFactor         = refusal.Invalidf("the file gives this user a second factor, and they are in the store without one; an import adds none to a user who is there")
	errConcurrentChange = refusal.New(refusal.Conflict, "name_taken", "other changes keep taking the names that are being imported; try again")
)

// Screen sets Skip on the users who are in the store already, and Problem on those whose names belong to others. It writes
// nothing. A user is matched by the ID if there is one, else by the username, else by the e-mail address.
func (s *Store) Screen(ctx context.Context, batch []*ImportedUser) error {
	var ids, names []any
	batch = pending(batch)
	for _, n := range batch {
		if n.ID != "" {
			ids = append(ids, n.ID)
		}
		for _, name := range n.Names() {
			names = append(names, name)
		}
	}
	// Query names before IDs. If another import adds a user between the two queries, that user is
	// then found by ID, and is not mistaken for someone else who has the name.
	owners, err := s.owners(ctx, `SELECT n.name AS known, `+storedUserColumns+` FROM user_names n JOIN users ON id = n.user_id WHERE n.name`, names)
	if err != nil {
		return err
	}
	present, err := s.owners(ctx, `SELECT id AS known, `+storedUserColumns+` FROM users WHERE id`, ids)
	if err != nil {
		return err
	}
	clientIDs, err := s.IDsOfClients(ctx, s.DB)
	if err != nil {
		return err
	}
	owner := func(name string) storedUser { return cmp.Or(owners[name], owners[respell(name)]) }
	for _, n := range batch {
		n.stored = storedUser{}
		main, last := owner(n.Folded[0]), owner(n.Folded[len(n.Folded)-1])
		switch provided := s.Groups.CheckOwn(ctx, n.Groups...); {
		case provided != nil && n.Source == "":
			n.Problem = provided
		case slices.Contains(clientIDs, n.ID):
			n.Problem = errClientsID
		case present[n.ID].ID != "":
			n.stored = present[n.ID]
		case n.ID == "" && main.Untouched && n.bringsPassword() && last.ID != main.ID && !s.owns(ctx, main.ID, n.Folded[len(n.Folded)-1]):
			n.Problem = errNamesake
		case n.ID == "" && main.ID != "":
			n.stored = main
		case main.ID != "":
			n.Problem = errOtherID
		case last.ID != "" && n.ID == "" && s.owns(ctx, last.ID, n.Folded[0]):
			n.stored = last
		case last.ID != "":
			n.Problem = errEmailTaken
		}
		if n.Skip = n.stored.ID != ""; n.Skip && n.Blocked && !n.stored.Blocked && !n.AddsPassword() {
			n.Problem = errNotBlocked
		} else if n.Skip && n.Factors != nil && n.stored.Factorless && !n.AddsPassword() {
			n.Problem = errNoFactor
		}
	}
	return nil
}

// owns reports whether the user id has name. It queries again, since another import
// may have added the user between two of Screen's queries.
func (s *Store) owns(ctx context.Context, id, name string) bool {
	u, err := s.ByName(ctx, name)
	return err == nil && u.ID == id
}

// pending are those of the batch for whom something is to be written.
func pending(batch []*ImportedUser) []*ImportedUser {
	return slices.DeleteFunc(slices.Clone(batch), func(n *ImportedUser) bool { return !n.Wanted() && !n.AddsPassword() })
}

func (s *Store) owners(ctx context.Context, query string, keys []any) (map[string]storedUser, error) {
	const size = 100
	query += " IN (" + storage.Placeholders("?", size, 1) + ")"
	owners := map[string]storedUser{}
	for chunk := range slices.Chunk(keys, size) {
		for len(chunk) < size { // pad, so that there is only one SQL text for SQLite to keep prepared
			chunk = append(chunk, chunk[0])
		}
		var rows []storedUser
		if err := s.DB.Select(ctx, &rows, query, chunk...); err != nil {
			return nil, err
		}
		for _, row := range rows {
			owners[row.Known] = row
		}
	}
	return owners, nil
}
