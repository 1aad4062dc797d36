// Package audit records who did what, when and from where. An event is written
// in the transaction that it describes, so neither stands without the other.
package audit

import (
	"context"
	"log/slog"

	"github.com/google/uuid"

	"github.com/keyturn/keyturn/internal/when"
	"github.com/keyturn/keyturn/storage"
)

// Event is one entry of the audit log.
type Event struct {
	ID   string    `db:"id" json:"id"`
	Time when.Time `db:"at" json:"time"`
	Type string    `db:"type" json:"type"`
	// Actor defaults to the context's. Users are named by their ID.
	Actor   string `db:"actor" json:"actor"`
	Subject string `db:"subject" json:"subject"`
	Address string `db:"address" json:"address"`
	Detail  string `db:"detail" json:"detail"`
	Noise   bool   `db:"noise" json:"-"`
}

// Origin is who is acting, and from where.
type Origin struct{ Actor, Address string }

type originKey struct{}

// WithOrigin attributes the events of ctx to origin.
func WithOrigin(ctx context.Context, origin Origin) context.Context {
	return context.WithValue(ctx, originKey{}, origin)
}

// OriginOf returns what WithOrigin set. Without it, Keyturn itself is acting.
func OriginOf(ctx context.Context) Origin {
	if origin, ok := ctx.Value(originKey{}).(Origin); ok {
		return origin
	}
	return Origin{Actor: "system"}
}

// As names the actor once the caller is known.
func As(ctx context.Context, actor string) context.Context {
	return WithOrigin(ctx, Origin{Actor: actor, Address: OriginOf(ctx).Address})
}

// Log is a store's audit log.
type Log struct {
	// Observe, if set, hears the type of each event that is stored.
	Observe func(kind string)

	db     *storage.DB
	logger *slog.Logger
	noise  noiseGate
}

// New returns the audit log of db. Events also go to logger.
func New(db *storage.DB, logger *slog.Logger) *Log { return &Log{db: db, logger: logger} }

// Record writes e in tx.
func (l *Log) Record(ctx context.Context, tx *storage.Tx, e Event) error {
	id, err := uuid.NewV7()
	if err != nil {
		return err
	}
	origin := OriginOf(ctx)
	e.ID, e.Time, e.Address = id.String(), tx.Now, origin.Address
	if e.Actor == "" {
		e.Actor = origin.Actor
	}
	tx.AfterCommit(func() {
		if l.Observe != nil {
			l.Observe(e.Type)
		}
		l.logger.Info("audit", "type", e.Type, "actor", e.Actor, "subject", e.Subject, "address", e.Address, "detail", e.Detail)
	})
	_, err = tx.Put(ctx, `INSERT INTO audit_events (id, at, type, actor, subject, address, detail, noise)
		VALUES (:id, :at, :type, :actor, :subject, :address, :detail, :noise)`, e)
	return err
}

// Filter selects events. Zero fields select all.
type Filter struct {
	Subject string
	// Type is a whole type, or its part before the dot.
	Type  string
	Since when.Time
	// After is the Next of the page before.
	After string
	Limit int
}

// Page is a list of events, newest first.
type Page struct {
	Events []Event `json:"events"`
	Next   string  `json:"next,omitempty"`
}

// List returns one page of the events that match f.
func (l *Log) List(ctx context.Context, f Filter) (Page, error) {
	if f.After == "" {
		f.After = uuid.Max.String()
	}
	query := `SELECT id, at, type, actor, subject, address, detail, noise FROM audit_events
		WHERE id < $1 AND at >= $2 AND ($3 = '' OR type = $3 OR substr(type, 1, length($3) + 1) = $3 || '.')`
	args := []any{f.After, f.Since, f.Type, f.Limit + 1}
	if f.Subject != "" {
		query, args = query+` AND subject = $5`, append(args, f.Subject)
	}
	page := Page{Events: []Event{}}
	if err := l.db.Select(ctx, &page.Events, query+` ORDER BY id DESC LIMIT $4`, args...); err != nil {
		return Page{}, err
	}
	if len(page.Events) > f.Limit {
		page.Events = page.Events[:f.Limit]
		page.Next = page.Events[f.Limit-1].ID
	}
	return page, nil
}

// Purge deletes the events from before a time.
func (l *Log) Purge(ctx context.Context, before when.Time) (int64, error) {
	return l.db.Sweep(ctx, "audit_events", "id", "at < $1", before)
}
