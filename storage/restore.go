package storage

import (
	"bufio"
	"bytes"
	"compress/gzip"
	"context"
	"encoding/base64"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"
)

var errDamaged = errors.New("the backup is cut off or damaged")

// backupReader gives a backup's lines. line is nil at its end, and after an error.
type backupReader struct {
	lines *bufio.Scanner
	line  []byte
}

func (b *backupReader) next() {
	if b.line = nil; b.lines.Scan() {
		b.line = b.lines.Bytes()
	}
}

func (b *backupReader) heading() (h heading, err error) {
	if json.Unmarshal(b.line, &h) != nil {
		return h, errDamaged
	}
	b.next()
	return h, nil
}

func openBackup(r io.Reader) (*backupReader, error) {
	start := make([]byte, len(BackupMagic+backupFormat))
	_, err := io.ReadFull(r, start)
	if bytes.HasPrefix(start, []byte("\xef\xbb\xbf"+BackupMagic[:4])) || bytes.HasPrefix(start, []byte("\xff\xfe"+BackupMagic[:1]+"\x00")) {
		return nil, errors.New("the backup was changed as if it were text, as by PowerShell's >; give the command a file's name instead")
	} else if err != nil || !bytes.HasPrefix(start, []byte(BackupMagic)) {
		return nil, errors.New("this is not a Keyturn backup")
	}
	if !bytes.HasSuffix(start, []byte(backupFormat)) {
		return nil, errors.New("the backup was changed as if it were text, or is in a format that needs a newer keyturn")
	}
	unpacked, err := gzip.NewReader(r)
	if err != nil {
		return nil, errDamaged
	}
	b := &backupReader{lines: bufio.NewScanner(unpacked)}
	b.lines.Buffer(nil, 64<<20) // a set-up may take 8 MiB, and a row escapes & to seven bytes
	b.next()
	return b, nil
}

// Restore loads a backup into an empty store and migrates it, all or nothing. finish runs last, in the same transaction.
func (db *DB) Restore(ctx context.Context, r io.Reader, finish func(*Tx) error) error {
	b, err := openBackup(r)
	if err != nil {
		return err
	}
	first, err := b.heading()
	if err != nil || first.Schema < 1 {
		return errDamaged
	}
	return db.transact(Patient(ctx), db.write, nil, func(tx *Tx) error {
		if err := db.lockSchema(ctx, tx); err != nil {
			return err
		}
		switch version, files, err := db.pending(ctx, tx); {
		case err != nil:
			return err
		case version > 0:
			return errors.New("the store has data in it; restore into a new data directory or an empty database")
		case first.Schema > len(files):
			return fmt.Errorf("the backup has schema version %d and this keyturn knows %d at most: run a newer keyturn", first.Schema, len(files))
		}
		if err := db.migrate(ctx, tx, first.Schema); err != nil {
			return err
		}
		for _, table := range tables(first.Schema) {
			if err := tx.load(ctx, table, b); err != nil {
				return b.explainFailure(err)
			}
		}
		// Only at the very end of the stream has gzip compared its checksum.
		if last, err := b.heading(); err != nil || !last.End || b.line != nil || b.lines.Err() != nil {
			return errDamaged
		}
		if err := db.migrate(ctx, tx, -1); err != nil {
			return err
		}
		return finish(tx)
	})
}

// explainFailure returns errDamaged if the backup is corrupt, and otherwise err. After a database error it reads the
// backup to its end, since only gzip's checksum tells a damaged row from a real fault.
func (b *backupReader) explainFailure(err error) error {
	for errors.Is(err, ErrFault) && b.line != nil {
		b.next()
	}
	if b.lines.Err() != nil {
		return errDamaged
	}
	return err
}

func (tx *Tx) load(ctx context.Context, table string, b *backupReader) error {
	h, err := b.heading()
	if err != nil || h.Table != table {
		return errDamaged
	}
	types, err := tx.columnTypes(ctx, table)
	if err != nil {
		return err
	}
	if len(h.Columns) != len(types) || slices.ContainsFunc(h.Columns, func(name string) bool { return types[name] == "" }) {
		return errDamaged
	}
	if _, err := tx.Exec(ctx, `DELETE FROM `+table); err != nil { // the rows that a migration made
		return err
	}
	insert, row := `INSERT INTO `+table+` (`+strings.Join(h.Columns, ",")+`) VALUES `, "("+strings.Repeat(",?", len(h.Columns))[1:]+")"
	for bytes.HasPrefix(b.line, []byte("[")) {
		var args []any
		for ; len(args) < 200 && bytes.HasPrefix(b.line, []byte("[")); b.next() {
			var values []any
			decoder := json.NewDecoder(bytes.NewReader(b.line))
			if decoder.UseNumber(); decoder.Decode(&values) != nil || len(values) != len(h.Columns) {
				return errDamaged
			}
			for i, value := range values {
				if value, err = columnValue(types[h.Columns[i]], value); err != nil {
					return errDamaged
				}
				args = append(args, value)
			}
		}
		if _, err := tx.Exec(ctx, insert+Placeholders(row, len(args)/len(h.Columns), 1), args...); err != nil {
			return err
		}
	}
	return nil
}

func (tx *Tx) columnTypes(ctx context.Context, table string) (map[string]string, error) {
	rows, err := tx.tx.QueryxContext(ctx, `SELECT * FROM `+table+` LIMIT 0`)
	if err != nil {
		return nil, fault(err)
	}
	defer func() { _ = rows.Close() }()
	columns, err := rows.ColumnTypes()
	types := map[string]string{}
	for _, column := range columns {
		types[column.Name()] = column.DatabaseTypeName()
	}
	return types, fault(err)
}

func columnValue(columnType string, value any) (any, error) {
	switch value := value.(type) {
	case json.Number:
		return value.Int64()
	case string:
		if columnType == "BYTEA" {
			return base64.StdEncoding.DecodeString(value)
		}
	}
	return value, nil
}
