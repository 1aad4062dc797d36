// Package factors keeps what users have beside a password: passkeys, authenticator apps (TOTP) and recovery codes.
//
// It checks them, and adds and removes them. Who may do that is the caller's to decide: it passes the user as
// read when they proved who they are, and the change is refused if that proof no longer holds.
package factors

import (
	"cmp"
	"context"
	"slices"
	"strings"
	"time"

	"github.com/keyturn/keyturn/internal/base/refusal"
	"github.com/keyturn/keyturn/internal/ledger/audit"
	"github.com/keyturn/keyturn/internal/ledger/seal"
	"github.com/keyturn/keyturn/internal/people/accounts"
	"github.com/keyturn/keyturn/internal/wire"
	"github.com/keyturn/keyturn/storage"
)

// The types of factor.
const (
	totpType    = "totp"
	passkeyType = "passkey"
)

const (
	maxFactors = 20
	maxName    = 100
	// Recent is how long a proof allows changes to factors, and how long an enrolment may take.
	Recent = 10 * time.Minute
)

var (
	errNotFound = refusal.New(refusal.NotFound, "factor_not_found", "there is no such factor, or its set-up has expired")
	errOutdated = refusal.New(refusal.Forbidden, "proof_outdated", "the account has changed meanwhile; sign in again")
	// labels are what people call each type.
	labels = map[string]string{totpType: "Authenticator app", passkeyType: "Passkey"}
)

// Store keeps the factors.
type Store struct {
	DB       *storage.DB
	Vault    *seal.Vault
	Audit    *audit.Log
	Accounts *accounts.Store
	// Site is the issuer's display name.
	Site  string
	Party RelyingParty
	// Spend marks a challenge as used, and reports whether this is its first use.
	Spend func(ctx context.Context, id string, until time.Time) (bool, error)
}

// Proved is a user as read when they proved who they are, by Methods.
type Proved struct {
	*accounts.User
	Methods Methods
}

// CheckStrong refuses a proof that may not change the passkeys or the recovery codes. Once a user has
// a passkey, that takes one, or a recovery code: a phished password and app's code must not lead to the level phr.
func (p Proved) CheckStrong() error {
	if p.HasPasskey() && p.Methods.Level() < PhishingResistant && !p.Methods.Has(recovered) {
		return refusal.New(refusal.Forbidden, "passkey_required", "that needs a sign-in with a passkey that you have, or with a recovery code")
	}
	return nil
}

type row struct {
	wire.Factor
	UserID     string `db:"user_id"`
	Pending    bool   `db:"pending"`
	Logouts    int64  `db:"logouts"`
	Alone      bool   `db:"alone"`
	Credential string `db:"credential"`
	Content    []byte `db:"content"`
	LastStep   int64  `db:"last_step"`
	UsedSteps  int64  `db:"used_steps"`
}

func load(ctx context.Context, q storage.Querier, condition string, args ...any) (rows []row, err error) {
	err = q.Select(ctx, &rows, `SELECT id, user_id, type, name, pending, logouts, alone, content, last_step, used_steps, created_at, last_used_at
		FROM factors WHERE `+condition+` ORDER BY created_at, id`, args...)
	return rows, err
}

// enrolled returns a user's factors of one type, or of all with "".
func enrolled(ctx context.Context, q storage.Querier, userID, kind string) ([]row, error) {
	return load(ctx, q, `user_id = $1 AND NOT pending AND $2 IN (type, '')`, userID, kind)
}

// find returns one of a user's factors. id may be anything that a caller has sent.
func find(ctx context.Context, q storage.Querier, userID, id string, pending bool) (row, error) {
	rows, err := load(ctx, q, `user_id = $1 AND pending = $2`, userID, pending)
	if at := slices.IndexFunc(rows, func(r row) bool { return r.ID == id }); at >= 0 {
		return rows[at], nil
	}
	return row{}, cmp.Or[error](err, errNotFound)
}

// insert refuses a passkey that any account has already.
func (r row) insert(ctx context.Context, tx *storage.Tx) error {
	added, err := tx.Put(ctx, `INSERT INTO factors (id, user_id, type, name, pending, logouts, alone, credential, content, last_step, used_steps, created_at, last_used_at)
		VALUES (:id, :user_id, :type, :name, :pending, :logouts, :alone, NULLIF(:credential, ''), :content, :last_step, :used_steps, :created_at, :last_used_at)
		ON CONFLICT DO NOTHING`, r)
	if err == nil && added == 0 {
		err = refusal.New(refusal.Conflict, "factor_exists", "that passkey is in use already")
	}
	return err
}

// List returns a user's factors.
func (s *Store) List(ctx context.Context, userID string) (wire.Factors, error) {
	list := wire.Factors{Factors: []wire.Factor{}}
	rows, err := enrolled(ctx, s.DB, userID, "")
	if err != nil {
		return list, err
	}
	for _, r := range rows {
		list.Factors = append(list.Factors, r.Factor)
	}
	list.RecoveryCodesLeft, err = codesLeft(ctx, s.DB, userID)
	return list, err
}

func checkName(name, kind string) (string, error) {
	return cmp.Or(strings.TrimSpace(name), labels[kind]), refusal.CheckText("name", name, maxName)
}

// change is accounts.Change for a user who has proved who they are. Afterwards it brings the user's row into line with the factors.
func (s *Store) change(ctx context.Context, proved *accounts.User, event string, edit func(*storage.Tx, *accounts.User) (accounts.Effect, error)) error {
	_, err := s.Accounts.Change(ctx, proved.ID, event, func(tx *storage.Tx, u *accounts.User) (accounts.Effect, error) {
		if u.Outdates(proved) {
			return accounts.Effect{}, errOutdated
		}
		e, err := edit(tx, u)
		if err == nil {
			err = noteTypes(ctx, tx, u)
		}
		return e, err
	})
	return err
}

func noteTypes(ctx context.Context, tx *storage.Tx, u *accounts.User) error {
	var types []string
	if err := tx.Select(ctx, &types, `SELECT DISTINCT type FROM factors WHERE user_id = $1 AND NOT pending ORDER BY type`, u.ID); err != nil {
		return err
	}
	if u.Factors = strings.Join(types, " "); u.HasFactor() {
		return nil
	}
	return dropCodes(ctx, tx, u.ID)
}

// Added is a factor that has just been enrolled.
type Added struct {
	ID string `json:"id"`
	// RecoveryCodes is empty if the user has some left, or has added an app beside a passkey.
	RecoveryCodes []string `json:"recovery_codes" doc:"Each works once, in place of a code. They are shown only now. There are none if the user has some left, or has added an app beside a passkey."`
	// Methods is what the enrolment has proved.
	Methods Methods `json:"-"`
}

// add enrols r. also runs first in the same transaction, and may refuse.
func (s *Store) add(ctx context.Context, proved *accounts.User, r row, also func(*storage.Tx, *accounts.User) error) (added Added, err error) {
	err = s.change(ctx, proved, "factor.added", func(tx *storage.Tx, u *accounts.User) (e accounts.Effect, err error) {
		if err := also(tx, u); err != nil {
			return e, err
		}
		if had, err := enrolled(ctx, tx, u.ID, ""); err != nil {
			return e, err
		} else if len(had) >= maxFactors {
			return e, refusal.New(refusal.Conflict, "too_many_factors", "a user may have %d factors at most; remove one first", maxFactors)
		}
		// A set-up that was begun on a proof of the account as it was must not outlast this.
		if err := dropPending(ctx, tx, u.ID); err != nil {
			return e, err
		}
		r.UserID, r.Pending, r.CreatedAt = u.ID, false, tx.Now
		if err := r.insert(ctx, tx); err != nil {
			return e, err
		}
		added = Added{ID: r.ID, RecoveryCodes: []string{}}
		left, err := codesLeft(ctx, tx, u.ID)
		if err == nil && left == 0 && (r.Type == passkeyType || !u.HasPasskey()) { // see CheckStrong
			added.RecoveryCodes, err = s.newCodes(ctx, tx, u.ID)
		}
		return accounts.Effect{Detail: r.Type + " " + r.ID, Notice: labels[r.Type] + " added."}, err
	})
	return added, err
}

func dropPending(ctx context.Context, tx *storage.Tx, userID string) error {
	_, err := tx.Exec(ctx, `DELETE FROM factors WHERE user_id = $1 AND pending`, userID)
	return err
}

// Rename gives one of a user's factors another name.
func (s *Store) Rename(ctx context.Context, userID, id, name string) error {
	r, err := find(ctx, s.DB, userID, id, false)
	if err == nil {
		name, err = checkName(name, r.Type)
	}
	if err == nil {
		_, err = s.DB.Exec(ctx, `UPDATE factors SET name = $1 WHERE id = $2`, name, id)
	}
	return err
}

// Remove takes one of a user's factors away, unless it is their last way in.
func (s *Store) Remove(ctx context.Context, proved Proved, id string) error {
	return s.change(ctx, proved.User, "factor.removed", func(tx *storage.Tx, u *accounts.User) (e accounts.Effect, err error) {
		r, err := find(ctx, tx, u.ID, id, false)
		if err == nil && r.Type == passkeyType {
			err = proved.CheckStrong()
		}
		if err == nil {
			_, err = tx.Exec(ctx, `DELETE FROM factors WHERE id = $1`, id)
		}
		if err == nil && r.Type == passkeyType {
			err = s.NeedWayIn(ctx, tx, u)
		}
		return accounts.Effect{Detail: r.Type + " " + id, Notice: labels[r.Type] + " removed."}, err
	})
}

// RemovePassword leaves a user with their passkeys alone.
func (s *Store) RemovePassword(ctx context.Context, userID string) error {
	return s.Accounts.RemovePassword(ctx, userID, func(tx *storage.Tx, u *accounts.User) error {
		without := *u
		without.DropPassword()
		return s.NeedWayIn(ctx, tx, &without)
	})
}

// NeedWayIn refuses a change that leaves a user with no password, no provider that is in use, and no passkey that works by itself. A security key
// without a PIN does not, nor that of a user whom a provider has made.
func (s *Store) NeedWayIn(ctx context.Context, tx *storage.Tx, u *accounts.User) error {
	if u.HasPassword() {
		return nil
	}
	linked, err := accounts.Identities(ctx, tx, u.ID)
	inUse := s.Accounts.ProvidersInUse()
	if err != nil || slices.ContainsFunc(linked, func(i wire.Identity) bool { return slices.Contains(inUse, i.Provider) }) {
		return err
	}
	left, err := load(ctx, tx, `user_id = $1 AND alone`, u.ID)
	if err == nil && (len(left) == 0 || u.External()) {
		err = refusal.New(refusal.Conflict, "last_way_in", "that is the only way to sign in that is known to work; first set a password, or sign in with another passkey")
	}
	return err
}

// Reset removes all of a user's factors and recovery codes, for an operator, and ends every session.
func (s *Store) Reset(ctx context.Context, userID string) error {
	_, err := s.Accounts.Change(ctx, userID, "factor.reset", func(tx *storage.Tx, u *accounts.User) (accounts.Effect, error) {
		e := accounts.Effect{Detail: u.Factors, Notice: "An administrator has removed all passkeys, authenticator apps and recovery codes.",
			VoidTokens: true, EndSessions: true}
		if _, err := tx.Exec(ctx, `DELETE FROM factors WHERE user_id = $1`, userID); err != nil {
			return e, err
		}
		if err := s.wrongCodes(userID).Clear(ctx, tx); err != nil {
			return e, err
		}
		return e, noteTypes(ctx, tx, u)
	})
	return err
}

// Purge deletes the set-ups that were never finished.
func (s *Store) Purge(ctx context.Context) (int64, error) {
	return s.DB.Sweep(ctx, "factors", "id", "pending AND created_at < $1", s.DB.Now().Add(-Recent))
}
