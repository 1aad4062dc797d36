package sessions

import (
	"context"
	"time"

	"github.com/keyturn/keyturn/internal/people/accounts"
	"github.com/keyturn/keyturn/storage"
)

type row struct {
	Session
	Generation int64  `db:"generation"`
	TokenHash  []byte `db:"token_hash"`
	History    []byte `db:"history"`
	Ended      string `db:"ended"`
	// BoundFrom is the first generation that Binding applies to.
	BoundFrom int64 `db:"bound_from"`
	// Served is the store's service time when the row was read.
	Served int64         `db:"served"`
	User   accounts.User `db:"u"`
}

func (r *row) login(token string) *Login {
	return &Login{Session: r.Session, User: &r.User, Token: token}
}

// tokenLifeAfter returns the row's TokenLife after it is given a token that lives for life. A TokenLife of 0 means unknown, and stays 0.
func (r *row) tokenLifeAfter(life time.Duration) time.Duration {
	if r.TokenLife == 0 {
		return 0
	}
	return max(r.TokenLife, life)
}

// lookUp reads sessions with their users in one query. A missing one is nil.
func (s *Store) lookUp(ctx context.Context, ids []string) ([]*row, error) {
	args := make([]any, len(ids))
	for i, id := range ids {
		args[i] = id
	}
	found := make([]row, 0, len(ids))
	if err := s.parts.DB.Select(ctx, &found, `SELECT `+columns+`, s.generation, s.token_hash, s.history, s.ended, s.bound_from,
			(SELECT served FROM service_clock) AS served, `+accounts.Joined+`
		FROM sessions s JOIN users u ON u.id = s.user_id WHERE s.id IN (`+storage.Placeholders("?", len(ids), 1)+`)`, args...); err != nil {
		return nil, err
	}
	rows := make([]*row, len(ids))
	for i, id := range ids {
		for j := range found {
			if r := &found[j]; r.ID == id {
				if r.User.ID != "" { // another caller has asked for the same session, and each changes its row
					r = new(*r)
				}
				r.User.ID, rows[i] = r.UserID, r
			}
		}
	}
	return rows, nil
}
