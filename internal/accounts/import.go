package accounts

import (
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/google/uuid"

	"github.com/keyturn/keyturn/internal/audit"
	"github.com/keyturn/keyturn/internal/passwords"
	"github.com/keyturn/keyturn/internal/refusal"
	"github.com/keyturn/keyturn/storage"
)

// Newcomer is a user of another system. It goes through Check, then Screen, then Import.
type Newcomer struct {
	// ID is a UUID in its canonical form, or empty to have one made.
	ID string
	Profile
	Blocked bool
	// Password is plain text, and counts only without a PasswordHash. With neither, the user cannot log in.
	Password, PasswordHash string

	// Skip is set if the user is there already, or is no person.
	Skip bool
	// Problem is why the user cannot be imported. It quotes no password or hash.
	Problem error

	folded []string
}

// Wanted reports whether nothing so far speaks against importing n.
func (n *Newcomer) Wanted() bool { return !n.Skip && n.Problem == nil }

// Names are the compared forms of the username and the address, once Check has passed.
func (n *Newcomer) Names() []string { return n.folded }

// Check tidies n, and refuses what no store would take.
func (n *Newcomer) Check() error {
	err := n.check()
	switch {
	case err != nil:
	case n.PasswordHash != "":
		err = passwords.CheckHash(n.PasswordHash)
	case n.Password != "":
		err = passwords.CheckNew(n.Password, n.Username, n.Email)
	}
	if err == nil {
		n.folded = n.names()
	}
	return err
}

// perStatement keeps statements short, since SQLite's time to bind grows with the square of the parameters.
const perStatement = 25

var (
	errOtherID    = refusal.New(refusal.Conflict, "name_taken", "the name belongs to a user with another ID")
	errEmailTaken = refusal.New(refusal.Conflict, "name_taken", "the e-mail address belongs to another user")
	errOvertaken  = refusal.New(refusal.Conflict, "name_taken", "other changes keep taking the names that are being imported; try again")
)

// Screen marks those of the batch who are in the store already, or whose names others have. It changes nothing.
// A user is known by the ID if there is one, else by the username, else by the address.
func (d *Directory) Screen(ctx context.Context, batch []*Newcomer) error {
	var ids, names []any
	for _, n := range wanted(batch) {
		if n.ID != "" {
			ids = append(ids, n.ID)
		}
		for _, name := range n.folded {
			names = append(names, name)
		}
	}
	// Names go first: a user whom another import adds in between then shows by ID, and not as a stranger with the name.
	owners, err := d.owners(ctx, `SELECT name AS known, user_id AS owner FROM user_names WHERE name`, names)
	if err != nil {
		return err
	}
	present, err := d.owners(ctx, `SELECT id AS known, id AS owner FROM users WHERE id`, ids)
	if err != nil {
		return err
	}
	for _, n := range wanted(batch) {
		main, last := owners[n.folded[0]], owners[n.folded[len(n.folded)-1]]
		switch {
		case present[n.ID] != "", n.ID == "" && main != "":
			n.Skip = true
		case main != "":
			n.Problem = errOtherID
		case last != "" && n.ID == "" && d.owns(ctx, last, n.folded[0]):
			n.Skip = true
		case last != "":
			n.Problem = errEmailTaken
		}
	}
	return nil
}

// owns looks again at a name, whose user another import may have added between two statements.
func (d *Directory) owns(ctx context.Context, id, name string) bool {
	u, err := d.ByName(ctx, name)
	return err == nil && u.ID == id
}

func wanted(batch []*Newcomer) []*Newcomer {
	return slices.DeleteFunc(slices.Clone(batch), func(n *Newcomer) bool { return !n.Wanted() })
}

func (d *Directory) owners(ctx context.Context, query string, keys []any) (map[string]string, error) {
	const size = 4 * perStatement
	query += " IN (" + storage.Placeholders("?", size, 1) + ")"
	owners := map[string]string{}
	for chunk := range slices.Chunk(keys, size) {
		for len(chunk) < size { // one text, since SQLite keeps each prepared
			chunk = append(chunk, chunk[0])
		}
		var rows []struct{ Known, Owner string }
		if err := d.DB.Select(ctx, &rows, query, chunk...); err != nil {
			return nil, err
		}
		for _, row := range rows {
			owners[row.Known] = row.Owner
		}
	}
	return owners, nil
}

// Import adds those of a screened batch who are wanted, in one transaction. No two may share an ID or a name.
// Whoever loses a name in the meantime is marked as by Screen. from says where they came from, for the audit log.
func (d *Directory) Import(ctx context.Context, batch []*Newcomer, from string) (err error) {
	for _, n := range wanted(batch) { // one by one, which leaves the other CPUs to logins
		if n.PasswordHash == "" && n.Password != "" {
			if n.PasswordHash, err = d.Passwords.Hash(ctx, n.Password); err != nil {
				return err
			}
		}
	}
	for range len(batch) + 1 { // each attempt that fails rules out one at least
		if batch = wanted(batch); len(batch) == 0 {
			return nil
		}
		err = d.DB.Write(ctx, func(tx *storage.Tx) error {
			for chunk := range slices.Chunk(batch, perStatement) {
				if err := insertAll(ctx, tx, chunk); err != nil {
					return err
				}
			}
			return d.Audit.Record(ctx, tx, audit.Event{Type: "user.imported", Detail: fmt.Sprintf("%d from %s", len(batch), from)})
		})
		if !errors.Is(err, errOvertaken) {
			return err
		}
		if err := d.Screen(ctx, batch); err != nil {
			return err
		}
	}
	return err
}

func insertAll(ctx context.Context, tx *storage.Tx, batch []*Newcomer) error {
	var users, names []any
	for _, n := range batch {
		id := n.ID
		if id == "" {
			made, err := uuid.NewV7() // in order, so that a batch dirties few pages of the index
			if err != nil {
				return err
			}
			id = made.String()
		}
		users = append(users, id, n.Username, n.Email, n.EmailVerified, n.Name, n.PasswordHash, n.Roles, n.Tenant, n.Claims,
			n.Blocked, int64(tx.Now), tx.Now)
		for i, name := range n.folded {
			names = append(names, name, id, i == 0)
		}
	}
	insert := func(into, row string, rows int, args []any) error {
		added, err := tx.Exec(ctx, "INSERT INTO "+into+" VALUES "+storage.Placeholders(row, rows, 1)+" ON CONFLICT DO NOTHING", args...)
		if err == nil && added != int64(rows) {
			return errOvertaken
		}
		return err
	}
	if err := insert(`users (id, username, email, email_verified, name, password_hash, roles, tenant, claims,
		blocked, ver, created_at, logouts, last_login_at)`, "(?,?,?,?,?,?,?,?,?,?,?,?,0,0)", len(batch), users); err != nil {
		return err
	}
	return insert("user_names (name, user_id, main)", "(?,?,?)", len(names)/3, names)
}
