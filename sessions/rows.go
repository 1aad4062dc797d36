package sessions

import (
	"context"
	"slices"
	"strings"

	"github.com/keyturn/keyturn/internal/accounts"
	"github.com/keyturn/keyturn/storage"
)

type row struct {
	Session
	Generation int64  `db:"generation"`
	TokenHash  []byte `db:"token_hash"`
	History    []byte `db:"history"`
	Ended      string `db:"ended"`
	// Served is the store's service time when the row was read.
	Served int64         `db:"served"`
	User   accounts.User `db:"u"`
}

func (r *row) login(token string) *Login {
	return &Login{Session: r.Session, User: &r.User, Token: token}
}

// lookUp reads sessions with their users in one query. A missing one is nil.
func (s *Store) lookUp(ctx context.Context, ids []string) ([]*row, error) {
	args := make([]any, len(ids))
	for i, id := range ids {
		args[i] = id
	}
	found := make([]row, 0, len(ids))
	if err := s.parts.DB.Select(ctx, &found, `SELECT `+columns+`, s.generation, s.token_hash, s.history, s.ended,
			(SELECT served FROM service_clock) AS served,
			u.username AS "u.username", u.email AS "u.email", u.email_verified AS "u.email_verified", u.name AS "u.name",
			u.roles AS "u.roles", u.tenant AS "u.tenant", u.claims AS "u.claims", u.blocked AS "u.blocked",
			u.ver AS "u.ver", u.logouts AS "u.logouts"
		FROM sessions s JOIN users u ON u.id = s.user_id WHERE s.id IN (`+storage.Placeholders("?", len(ids), 1)+`)`, args...); err != nil {
		return nil, err
	}
	rows := make([]*row, len(ids))
	for i, id := range ids {
		for j := range found {
			if found[j].ID == id {
				own := found[j] // two callers may ask for one session
				own.User.ID = own.UserID
				rows[i] = &own
			}
		}
	}
	return rows, nil
}

// rotation replaces the token of a row that was read at row.Generation.
type rotation struct {
	row                *row
	tokenHash, history []byte
}

// rotate commits rotations in one statement, and reports for each whether its row was still as it was read.
func (s *Store) rotate(ctx context.Context, rotations []rotation) ([]bool, error) {
	// One for each session, in the order in which every node locks rows.
	unique := slices.Clone(rotations)
	slices.SortStableFunc(unique, func(a, b rotation) int { return strings.Compare(a.row.ID, b.row.ID) })
	unique = slices.CompactFunc(unique, func(a, b rotation) bool { return a.row.ID == b.row.ID })
	args := make([]any, 0, 7*len(unique))
	for _, r := range unique {
		args = append(args, r.row.ID, r.row.Generation, r.tokenHash, r.history, int64(r.row.LastUsedAt), int64(r.row.ExpiresAt), r.row.Address)
	}
	// The row of nulls matches nothing. It tells PostgreSQL the types of the parameters below it.
	var changed []string
	if err := s.parts.DB.Returning(ctx, &changed, `WITH v (sid, spent, hash, recent, used, expires, caller) AS (VALUES
			(NULL, CAST(NULL AS BIGINT), CAST(NULL AS BYTEA), CAST(NULL AS BYTEA), CAST(NULL AS BIGINT), CAST(NULL AS BIGINT), NULL),
			`+storage.Placeholders("(?,?,?,?,?,?,?)", len(unique), 1)+`)
		UPDATE sessions SET generation = spent + 1, token_hash = hash, history = recent, last_used_at = used,
			expires_at = expires, address = caller
		FROM v WHERE id = sid AND generation = spent AND ended = '' RETURNING id`, args...); err != nil {
		return nil, err
	}
	won := make([]bool, len(rotations))
	for i, r := range rotations {
		won[i] = slices.Contains(changed, r.row.ID) && slices.ContainsFunc(unique, func(u rotation) bool { return u.row == r.row })
	}
	return won, nil
}
