package storage

import (
	"context"
	"fmt"
	"io/fs"

	"github.com/keyturn/keyturn/migrations"
)

// migrationLock is "keyturn" as a number: the ID of PostgreSQL's advisory lock.
const migrationLock = 0x6b65797475726e

// Version is the store's schema version, 0 if it is empty. A store that is
// newer than this binary is an error.
func (db *DB) Version(ctx context.Context) (int, error) {
	version, _, err := db.pending(ctx, db)
	return version, err
}

func (db *DB) pending(ctx context.Context, q Querier) (version int, files []string, err error) {
	exists := `SELECT COUNT(*) FROM sqlite_master WHERE name = 'keyturn_schema'`
	if db.postgres {
		exists = `SELECT COUNT(*) FROM pg_tables WHERE tablename = 'keyturn_schema' AND schemaname = current_schema()`
	}
	var tables int
	if err = q.Get(ctx, &tables, exists); err == nil && tables > 0 {
		err = q.Get(ctx, &version, `SELECT COALESCE(MAX(version), 0) FROM keyturn_schema`)
	}
	if err != nil {
		return 0, nil, err
	}
	if files, err = fs.Glob(migrations.Files, "*.sql"); err != nil {
		return 0, nil, err
	}
	if version > len(files) {
		return 0, nil, fmt.Errorf("the database has schema version %d and this keyturn knows %d at most: run a newer keyturn",
			version, len(files))
	}
	return version, files[version:], nil
}

// Migrate applies the migrations that the store lacks, all or none. Several nodes may call it at once.
func (db *DB) Migrate(ctx context.Context) error {
	if _, files, err := db.pending(ctx, db); err != nil || len(files) == 0 {
		return err
	}
	return db.Write(Patient(ctx), func(tx *Tx) error { return db.migrate(ctx, tx, -1) })
}

// lockSchema keeps other nodes from migrating until tx ends. On SQLite every transaction does.
func (db *DB) lockSchema(ctx context.Context, tx *Tx) (err error) {
	if db.postgres {
		_, err = tx.Exec(ctx, `SELECT pg_advisory_xact_lock($1)`, int64(migrationLock))
	}
	return err
}

// migrate goes up to the schema version target, or with -1 to the newest.
func (db *DB) migrate(ctx context.Context, tx *Tx, target int) error {
	if err := db.lockSchema(ctx, tx); err != nil {
		return err
	}
	if _, err := tx.Exec(ctx, `CREATE TABLE IF NOT EXISTS keyturn_schema (version BIGINT PRIMARY KEY)`); err != nil {
		return err
	}
	version, files, err := db.pending(ctx, tx)
	if err != nil {
		return err
	}
	for _, name := range files {
		if version == target {
			break
		}
		text, err := migrations.Files.ReadFile(name)
		if err != nil {
			return err
		}
		if _, err := tx.Exec(ctx, string(text)); err != nil {
			return fmt.Errorf("migration %s: %w", name, err)
		}
		version++
		if _, err := tx.Exec(ctx, `INSERT INTO keyturn_schema (version) VALUES ($1)`, version); err != nil {
			return err
		}
	}
	return nil
}
