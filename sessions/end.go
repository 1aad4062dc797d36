package sessions

import (
	"context"
	"time"

	"github.com/keyturn/keyturn/internal/audit"
	"github.com/keyturn/keyturn/internal/revocations"
	"github.com/keyturn/keyturn/internal/seal"
	"github.com/keyturn/keyturn/storage"
)

// The values of the column ended. An ended row stays until the purge, so that its token gets the right answer.
const (
	endedOnRequest = "revoked"
	endedByReuse   = "reused"
)

// end ends the sessions that match condition, and returns them.
func (s *Store) end(ctx context.Context, tx *storage.Tx, why, condition string, args ...any) ([]Session, error) {
	condition = `ended = '' AND ` + condition
	if err := s.parts.OnEnd(ctx, tx, condition, args...); err != nil {
		return nil, err
	}
	var ended []Session
	err := tx.Select(ctx, &ended, `UPDATE sessions SET ended = '`+why+`' WHERE `+condition+` RETURNING id, user_id`, args...)
	return ended, err
}

// void ends sessions, voids their access tokens and audits it. If they had ended before, it does none of it.
func (s *Store) void(ctx context.Context, event audit.Event, end func(*storage.Tx) ([]Session, error)) error {
	return s.parts.DB.Change(ctx, func(tx *storage.Tx) error {
		ended, err := end(tx)
		if err != nil || len(ended) == 0 {
			return err
		}
		if err := s.voidTokens(ctx, tx, ended); err != nil {
			return err
		}
		event.Subject = ended[0].UserID
		return s.parts.Audit.Record(ctx, tx, event)
	})
}

// End ends a session, and those that came from it, and audits that as event.
func (s *Store) End(ctx context.Context, id, event string) error {
	return s.void(ctx, audit.Event{Type: event, Detail: "session " + id}, func(tx *storage.Tx) ([]Session, error) {
		ended, err := s.end(ctx, tx, endedOnRequest, `id = $1`, id)
		if err != nil || len(ended) == 0 {
			return nil, err
		}
		// A statement of its own, so that it sees a child which was being made while the first one waited.
		children, err := s.end(ctx, tx, endedOnRequest, `user_id = $1 AND parent_id = $2`, ended[0].UserID, id)
		return append(ended, children...), err
	})
}

// EndWithClient ends a user's sessions with one client.
func (s *Store) EndWithClient(ctx context.Context, userID, clientID string) error {
	return s.void(ctx, audit.Event{Type: "session.revoked", Detail: "all with client " + clientID}, func(tx *storage.Tx) ([]Session, error) {
		return s.end(ctx, tx, endedOnRequest, `user_id = $1 AND client_id = $2`, userID, clientID)
	})
}

// EndAll ends every session of a user in tx. The caller voids their access tokens, by the user's version.
func (s *Store) EndAll(ctx context.Context, tx *storage.Tx, userID string) error {
	_, err := s.end(ctx, tx, endedOnRequest, `user_id = $1`, userID)
	return err
}

// EndEveryones deletes every session in tx, and replaces the server key so that not even a copy of
// the old store can make a refresh token. Unless every signing key is being revoked, set voidTokens.
func (s *Store) EndEveryones(ctx context.Context, tx *storage.Tx, voidTokens bool) error {
	if voidTokens {
		horizon, err := s.parts.Revocations.Horizon(ctx, tx)
		if err != nil {
			return err
		}
		var recent []Session
		if err := tx.Select(ctx, &recent, `SELECT id FROM sessions WHERE ended = '' AND last_used_at > $1`,
			tx.Now.Add(-horizon-s.parts.Policy.Grace)); err != nil {
			return err
		}
		if err := s.voidTokens(ctx, tx, recent); err != nil {
			return err
		}
	}
	if err := s.parts.OnEnd(ctx, tx, `ended = '' AND expires_at > $1`, tx.Now); err != nil {
		return err
	}
	if _, err := tx.Exec(ctx, `DELETE FROM sessions`); err != nil {
		return err
	}
	return s.parts.Vault.Replace(ctx, tx, seal.SessionKey)
}

func (s *Store) voidTokens(ctx context.Context, tx *storage.Tx, sessions []Session) error {
	entries := make([]revocations.Entry, len(sessions))
	for i, session := range sessions {
		entries[i] = revocations.Session(session.ID)
	}
	return s.parts.Revocations.Add(ctx, tx, entries...)
}

func (s *Store) reused(ctx context.Context, r *row) error {
	event := audit.Event{Type: "refresh.reused", Actor: "client:" + r.ClientID, Detail: "session " + r.ID}
	condition := `id = $1`
	if s.parts.Policy.ReuseEndsAll {
		condition = `user_id = (SELECT user_id FROM sessions WHERE id = $1 AND ended = '')`
	}
	if err := s.void(ctx, event, func(tx *storage.Tx) ([]Session, error) {
		return s.end(ctx, tx, endedByReuse, condition, r.ID)
	}); err != nil {
		return err
	}
	return errReused
}

// Purge deletes expired and ended sessions. It walks the table in short ranges
// of IDs, and rests between deletions so that refreshes keep flowing.
func (s *Store) Purge(ctx context.Context) (total int64, err error) {
	const (
		step = 100
		dead = `(ended <> '' OR expires_at <= $1)`
	)
	db, now := s.parts.DB, s.parts.DB.Now()
	for after := ""; ctx.Err() == nil; {
		var span struct {
			Last string
			Dead int
		}
		if err := db.Get(ctx, &span, `SELECT COALESCE(MAX(id), '') AS last, COUNT(CASE WHEN `+dead+` THEN 1 END) AS dead
			FROM (SELECT id, ended, expires_at FROM sessions WHERE id > $2 ORDER BY id LIMIT $3) AS span`, now, after, step); err != nil ||
			span.Last == "" {
			return total, err
		}
		if span.Dead > 0 {
			began := time.Now()
			deleted, err := db.Exec(ctx, `DELETE FROM sessions WHERE `+dead+` AND id > $2 AND id <= $3`, now, after, span.Last)
			if total += deleted; err != nil {
				return total, err
			}
			time.Sleep(min(time.Since(began), time.Second))
		}
		after = span.Last
	}
	return total, ctx.Err()
}
