package userfile

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"

	"github.com/jmoiron/sqlx"
	_ "modernc.org/sqlite" // the driver
)

// Problem is why a row was not imported.
type Problem struct {
	Line   int    `json:"line"`
	Reason string `json:"reason"`
}

// ledger keeps what grows with the file: the line on which each ID and name came first, and the problems.
// It is one of SQLite's temporary databases, which spills from a small cache into a file that even a crash leaves no trace of.
type ledger struct {
	db *sqlx.DB
	// The database lives only as long as this connection.
	conn *sqlx.Conn
}

func openLedger(ctx context.Context) (l *ledger, err error) {
	l = &ledger{}
	if l.db, err = sqlx.Open("sqlite", ""); err != nil {
		return nil, err
	}
	if l.conn, err = l.db.Connx(ctx); err != nil {
		return nil, errors.Join(err, l.db.Close())
	}
	if _, err = l.conn.ExecContext(ctx, `PRAGMA journal_mode = OFF;
		CREATE TABLE seen (key TEXT PRIMARY KEY, line INTEGER) WITHOUT ROWID;
		CREATE TABLE problems (line INTEGER, reason TEXT)`); err != nil {
		return nil, errors.Join(err, l.close())
	}
	return l, nil
}

func (l *ledger) close() error { return errors.Join(l.conn.Close(), l.db.Close()) }

func jsonText(value any) string {
	text, _ := json.Marshal(value) // only texts and numbers come here
	return string(text)
}

// lines gives the first line of each key that has been seen.
func (l *ledger) lines(ctx context.Context, keys []string) (map[string]int, error) {
	var rows []struct {
		Key  string
		Line int
	}
	err := l.conn.SelectContext(ctx, &rows, `SELECT key, line FROM seen WHERE key IN (SELECT value FROM json_each(?))`, jsonText(keys))
	lines := map[string]int{}
	for _, row := range rows {
		lines[row.Key] = row.Line
	}
	return lines, err
}

func (l *ledger) note(ctx context.Context, lines map[string]int, problems []Problem) error {
	_, err := l.conn.ExecContext(ctx, `INSERT OR IGNORE INTO seen SELECT key, value FROM json_each(?)`, jsonText(lines))
	if err == nil && len(problems) > 0 {
		_, err = l.conn.ExecContext(ctx, `INSERT INTO problems SELECT value ->> 'line', value ->> 'reason' FROM json_each(?)`, jsonText(problems))
	}
	if err != nil {
		return fmt.Errorf("cannot write to the temporary directory: %w", err)
	}
	return nil
}

func (l *ledger) eachProblem(ctx context.Context, yield func(Problem) error) error {
	rows, err := l.conn.QueryContext(ctx, `SELECT line, reason FROM problems ORDER BY rowid`)
	if err != nil {
		return err
	}
	defer func() { _ = rows.Close() }()
	for rows.Next() {
		var p Problem
		if err := rows.Scan(&p.Line, &p.Reason); err != nil {
			return err
		}
		if err := yield(p); err != nil {
			return err
		}
	}
	return rows.Err()
}
