// Package migrations embeds the SQL that builds a Keyturn store.
//
// One text serves SQLite and PostgreSQL. Instants are milliseconds since the
// Unix epoch, with 0 for "not set"; durations are nanoseconds. A file's number
// is the schema version that it leads to. A released file is never edited.
package migrations

import "embed"

// Files holds the migrations, which apply in the order of their names.
//
//go:embed *.sql
var Files embed.FS
