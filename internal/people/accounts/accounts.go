// Package accounts keeps users: their names, passwords, roles, memberships and claims.
package accounts

import (
	"context"
	"errors"
	"slices"
	"strings"
	"time"

	"github.com/google/uuid"

	"github.com/keyturn/keyturn/internal/base/refusal"
	"github.com/keyturn/keyturn/internal/ledger/audit"
	"github.com/keyturn/keyturn/internal/ledger/revocations"
	"github.com/keyturn/keyturn/internal/people/groups"
	"github.com/keyturn/keyturn/internal/people/mail"
	"github.com/keyturn/keyturn/internal/people/passwords"
	"github.com/keyturn/keyturn/internal/wire"
	"github.com/keyturn/keyturn/storage"
)

// AdminRole is both the role and the scope that the admin API asks for.
const AdminRole = groups.AdminRole

var (
	// ErrNotFound is the answer for a name that no user has.
	ErrNotFound = refusal.New(refusal.NotFound, "user_not_found", "no such user").WithHint("see: keyturn users list")
	// ErrWrongPassword is the one answer for an unknown user, a blocked one and a wrong password.
	ErrWrongPassword = refusal.New(refusal.Unauthenticated, "invalid_credentials", "wrong username or password")
	// errTaken is the answer for a name that another user has.
	errTaken = refusal.New(refusal.Conflict, "name_taken", "that username or e-mail address is taken")
)

// Store keeps the users.
type Store struct {
	DB          *storage.DB
	Audit       *audit.Log
	Revocations *revocations.Log
	Passwords   *passwords.Pool
	Groups      *groups.Store
	Mail        *mail.Outbox
	// VoidLinks voids the resets, invitations and confirmations that a user has been given.
	VoidLinks func(ctx context.Context, tx *storage.Tx, userID string) error
	// EndSessions ends every session of a user, in the transaction that calls for it.
	EndSessions func(ctx context.Context, tx *storage.Tx, userID string) error
	// TokenLife is how long the access tokens of these users can live.
	TokenLife func(ctx context.Context, tx *storage.Tx, userIDs ...string) (time.Duration, error)
	// VoidAllUsers voids the access tokens of all users.
	VoidAllUsers func(ctx context.Context, tx *storage.Tx) error
	// ProfileInTokens returns which of names, picture, locale and phone some client has put in its access tokens.
	ProfileInTokens func(ctx context.Context, q storage.Querier) ([]string, error)
	// IDsOfClients returns the client IDs that are UUIDs. No user may have one of them.
	IDsOfClients func(ctx context.Context, q storage.Querier) ([]string, error)
	// AddFactors stores imported users' factors, by the users' IDs.
	AddFactors func(ctx context.Context, tx *storage.Tx, factors map[string][]ImportedFactor) error
	// ProvidersInUse names the providers that are not disabled.
	ProvidersInUse func() []string
	// LiftLimits forgets a user's failed logins.
	LiftLimits func(ctx context.Context, tx *storage.Tx, userID string) error
}

// claimColumns are those that tokens and the gate need. With the rest of allColumns, they are a User.
var (
	claimColumns = strings.Fields(`username email email_verified name given_name family_name picture locale phone
		roles group_ids groups_version tenant claims blocked ver logouts factors password_temporary attributes require_mfa`)
	allColumns = slices.Concat([]string{"id"}, claimColumns, []string{"password_hash", "source", "barred", "self_registered", "created_at", "last_login_at"})

	// Joined selects from "users u" what tokens need of a user, but for the ID, into a User field with the tag db:"u".
	Joined = listOf(claimColumns, `u.? AS "u.?"`)

	selectUser = `SELECT ` + listOf(allColumns, "u.?") + ` FROM users u `
	insertUser = `INSERT INTO users (` + listOf(allColumns, "?") + `) VALUES (` + listOf(allColumns, ":?") + `)`
	updateUser = `UPDATE users SET password_hash = :password_hash, source = :source, barred = :barred, ` + listOf(claimColumns, "? = :?") + ` WHERE id = :id`
)

// listOf repeats pattern with each column in place of its question marks.
func listOf(columns []string, pattern string) string {
	items := make([]string, len(columns))
	for i, column := range columns {
		items[i] = strings.ReplaceAll(pattern, "?", column)
	}
	return strings.Join(items, ", ")
}

// get returns the user that clause selects. key is its parameter $1, and may be anything that a caller has sent.
func (s *Store) get(ctx context.Context, q storage.Querier, clause, key string, more ...any) (*User, error) {
	u := &User{}
	if refusal.CheckText("", key, 4*refusal.MaxName) != nil {
		return nil, ErrNotFound
	}
	if err := q.Get(ctx, u, selectUser+clause, append([]any{key}, more...)...); errors.Is(err, storage.ErrNoRow) {
		return nil, ErrNotFound
	} else if err != nil {
		return nil, err
	}
	return u, s.Resolve(ctx, u)
}

// ByID returns the user with an ID.
func (s *Store) ByID(ctx context.Context, id string) (*User, error) { return s.byID(ctx, s.DB, id) }

func (s *Store) byID(ctx context.Context, q storage.Querier, id string) (*User, error) {
	return s.get(ctx, q, `WHERE u.id = $1`, id)
}

// Exists reports whether a user has an ID.
func Exists(ctx context.Context, q storage.Querier, id string) (bool, error) {
	var n int
	err := q.Get(ctx, &n, `SELECT COUNT(*) FROM users WHERE id = $1`, id)
	return n > 0, err
}

// ByName returns the user with a username or e-mail address. If two users have its two spellings, it is the one as typed.
func (s *Store) ByName(ctx context.Context, name string) (*User, error) {
	return s.byName(ctx, s.DB, name)
}

func (s *Store) byName(ctx context.Context, q storage.Querier, name string) (*User, error) {
	name = lookupForm(name)
	return s.get(ctx, q, `JOIN user_names n ON n.user_id = u.id WHERE n.name IN ($1, $2) ORDER BY n.name = $1 DESC LIMIT 1`, name, respell(name))
}

// Find takes an ID or a name. The ID goes first, since a user may choose a name that looks like one.
func (s *Store) Find(ctx context.Context, idOrName string) (*User, error) {
	u, err := s.ByID(ctx, idOrName)
	if errors.Is(err, ErrNotFound) {
		return s.ByName(ctx, idOrName)
	}
	return u, err
}

// List returns the users whose names come after a page's Next.
func (s *Store) List(ctx context.Context, filter wire.UserFilter) (wire.Users, error) {
	if filter.Search = strings.TrimSpace(filter.Search); filter.Search != "" {
		return s.search(ctx, filter)
	}
	page := wire.Users{Users: []wire.User{}}
	query, args := selectUser+`JOIN user_names n ON n.user_id = u.id WHERE n.main AND n.name > $1 `, []any{filter.After, filter.Limit + 1}
	if filter.Group != "" {
		view, err := s.Groups.Current(ctx)
		if err != nil {
			return page, err
		}
		group, err := view.ByName(filter.Group)
		if err != nil {
			return page, err
		}
		query, args = query+`AND u.id IN (SELECT user_id FROM memberships WHERE group_id = $3) `, append(args, group.ID)
	}
	var users []*User
	if err := s.DB.Select(ctx, &users, query+`ORDER BY n.name LIMIT $2`, args...); err != nil {
		return page, err
	}
	if len(users) > filter.Limit {
		users, page.Next = users[:filter.Limit], namesOf(&users[filter.Limit-1].Profile)[0]
	}
	return s.fill(ctx, page, users)
}

func (s *Store) fill(ctx context.Context, page wire.Users, users []*User) (wire.Users, error) {
	for _, u := range users {
		if err := s.Resolve(ctx, u); err != nil {
			return page, err
		}
		page.Users = append(page.Users, u.User)
	}
	return page, nil
}

// Draft checks a user who is to be added, and hashes the password. It does not look whether the names are free.
func (s *Store) Draft(ctx context.Context, n wire.NewUser) (*User, error) {
	if err := checkProfile(&n.Profile); err != nil {
		return nil, err
	}
	u := &User{User: wire.User{ID: uuid.NewString(), Profile: n.Profile, TemporaryPassword: n.TemporaryPassword}, PasswordHash: noPassword}
	switch {
	case !n.NoPassword:
		return u, s.hashNew(ctx, u, n.Password)
	case n.Password != "" || n.TemporaryPassword:
		return nil, refusal.Invalidf("a password and no_password do not go together")
	}
	return u, nil
}

// Registered is the event of a user who has signed up.
const Registered = "user.registered"

// Add makes a user, and audits it as event.
func (s *Store) Add(ctx context.Context, event string, n wire.NewUser) (*User, error) {
	u, err := s.Draft(ctx, n)
	if err != nil {
		return nil, err
	}
	return s.AddDraft(ctx, event, u)
}

// AddDraft is the rest of Add, for a user from Draft.
func (s *Store) AddDraft(ctx context.Context, event string, u *User) (*User, error) {
	if err := s.Groups.CheckOwn(ctx, u.Groups...); err != nil {
		return nil, err
	}
	u.SelfRegistered = event == Registered
	write, detail := s.DB.Write, u.Label()
	if len(u.Groups) > 0 {
		write, detail = s.DB.Change, detail+" groups="+strings.Join(u.Groups, ",")
	}
	if err := write(ctx, func(tx *storage.Tx) error {
		if err := s.insert(ctx, tx, u); err != nil {
			return err
		}
		return s.Audit.Record(ctx, tx, audit.Event{Type: event, Subject: u.ID, Detail: detail})
	}); err != nil {
		return nil, err
	}
	return u, s.Resolve(ctx, u)
}

func (s *Store) insert(ctx context.Context, tx *storage.Tx, u *User) error {
	u.CreatedAt, u.Version = tx.Now, int64(tx.Now)
	if err := s.lookUpGroups(ctx, u); err != nil {
		return err
	}
	if _, err := tx.Put(ctx, insertUser, u); err != nil {
		return err
	}
	if err := claimNames(ctx, tx, u, nil); err != nil {
		return err
	}
	return insertMemberships(ctx, tx, u)
}

// NoteLogin sets a user's last login in tx, and returns the user as of that moment. The row stays locked until tx ends.
func (s *Store) NoteLogin(ctx context.Context, tx *storage.Tx, id string) (*User, error) {
	if _, err := tx.Exec(ctx, `UPDATE users SET last_login_at = $1 WHERE id = $2`, tx.Now, id); err != nil {
		return nil, err
	}
	return s.byID(ctx, tx, id)
}

// Locked calls Lock, and returns the user as of then.
func (s *Store) Locked(ctx context.Context, tx *storage.Tx, id string) (*User, error) {
	if err := Lock(ctx, tx, id); err != nil {
		return nil, err
	}
	return s.byID(ctx, tx, id)
}

// Lock keeps a user's logins and other changes waiting until tx ends.
func Lock(ctx context.Context, tx *storage.Tx, id string) error {
	_, err := tx.Exec(ctx, `UPDATE users SET ver = ver WHERE id = $1`, id)
	return err
}
