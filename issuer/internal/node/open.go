package node

import (
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"

	"github.com/keyturn/keyturn/internal/base/refusal"
	"github.com/keyturn/keyturn/internal/ledger/revocations"
	"github.com/keyturn/keyturn/internal/ledger/seal"
	"github.com/keyturn/keyturn/internal/people/mail"
	"github.com/keyturn/keyturn/storage"
)

const settingsRecord = "settings"

// Place says where a store and its master key are.
type Place struct {
	DataDir, Database string
	Prepare           bool
	Master            seal.Source
}

func (p Place) sqlite() string { return filepath.Join(p.DataDir, "keyturn.db") }

// String names the store without any password.
func (p Place) String() string { return storage.Config{URL: p.Database, Path: p.sqlite()}.String() }

func (p Place) errNoStore() error {
	return refusal.New(refusal.NotFound, "no_store", "there is no Keyturn store at %s", p).
		WithHint("name one with --data-dir, --database or --server, or make one with: keyturn init")
}

// connect opens the database, and returns its schema version.
func (p Place) connect(ctx context.Context, s Settings, create bool) (*storage.DB, int, error) {
	if p.Database == "" {
		if _, err := os.Stat(p.sqlite()); errors.Is(err, os.ErrNotExist) && !create {
			return nil, 0, p.errNoStore()
		}
		if err := os.MkdirAll(p.DataDir, 0o700); err != nil {
			return nil, 0, fmt.Errorf("cannot make the data directory: %w", err)
		}
		if entries, err := os.ReadDir(p.DataDir); err == nil && len(entries) == 0 {
			_ = os.Chmod(p.DataDir, 0o700) //nolint:gosec // a directory; on a mounted volume this may fail, and the files are private anyway
		}
	}
	db, err := storage.Open(ctx, storage.Config{URL: p.Database, Path: p.sqlite(), Prepare: p.Prepare, Now: s.Clock, Log: s.Log})
	if err != nil {
		return nil, 0, err
	}
	version, err := db.Version(ctx)
	if err == nil && version == 0 && !create {
		err = p.errNoStore()
	}
	if err != nil {
		return nil, 0, closing(db, err)
	}
	return db, version, nil
}

// master loads the master key. It makes one only if asked to, for a new SQLite store.
func (p Place) master(ctx context.Context, create bool) (*seal.Master, error) {
	source := p.Master.OrFileIn(p.DataDir)
	if _, err := os.Stat(source.File); source.File != "" && errors.Is(err, os.ErrNotExist) {
		missing := refusal.New(refusal.Invalid, "no_master_key", "there is no master key at %s", source.File)
		switch {
		case p.Database != "":
			return nil, missing.WithHint("every node on PostgreSQL needs the same one, in --master-key-file or KEYTURN_MASTER_KEY; " +
				"for a new store, make it with: keyturn master-key generate")
		case !create || source.Command != "":
			return nil, missing.WithHint("give the key that this store was sealed with, in --master-key-file or KEYTURN_MASTER_KEY")
		}
		if err := source.CreateFile(); err != nil {
			return nil, fmt.Errorf("cannot make the master key: %w", err)
		}
	}
	return seal.LoadMaster(source.During(ctx))
}

// Role is what a store is opened for.
type Role int

const (
	// Server makes the store if need be, and records its own settings.
	Server Role = iota
	// Init makes the store if need be, and leaves the settings of an existing one.
	Init
	// Command needs an existing store, and obeys the recorded settings.
	Command
)

// Open opens a store, and migrates it once the master key has proven right.
func Open(ctx context.Context, place Place, s Settings, role Role) (*Node, error) {
	db, version, err := place.connect(ctx, s, role != Command)
	if err != nil {
		return nil, err
	}
	n, err := open(ctx, db, version, place, s, role)
	if err != nil {
		return nil, closing(db, err)
	}
	return n, nil
}

func open(ctx context.Context, db *storage.DB, version int, place Place, s Settings, role Role) (*Node, error) {
	master, err := place.master(ctx, version == 0)
	if err == nil && version > 0 {
		err = master.Check(ctx, db)
	} else if err == nil {
		err = master.CheckSteady()
	}
	if err != nil {
		return nil, err
	}
	if master.Log = s.Log; role == Server && master.Unwrapped() {
		s.Log.Warn("--transit-key is set, but a master key is given in the clear; rotate to a wrapped one, and take the other out")
	}
	if err := db.Migrate(ctx); err != nil {
		return nil, err
	}
	var recorded Shared
	if err := storage.Record(ctx, db, settingsRecord, &recorded); err != nil {
		return nil, err
	}
	founded := recorded.Issuer != ""
	if role == Command && !founded {
		return nil, place.errNoStore()
	}
	if role != Server && founded {
		own := s.Shared
		if role, s.Shared = Command, recorded; own.SMTPURL != "" { // so that a mail server can be tried before any node has it
			s.SMTPURL, s.MailFrom = own.SMTPURL, own.MailFrom
		}
	}
	server, err := mail.ParseServer(s.SMTPURL, s.SMTPPassword, s.MailFrom)
	if err == nil && role == Server {
		err = server.CheckLogin()
	}
	if err != nil {
		return nil, fmt.Errorf("--smtp-url: %w", err)
	}
	vault, err := seal.OpenVault(ctx, db, master)
	if err != nil {
		return nil, err
	}
	n := assemble(s, db, vault, server)
	n.Audit.Command = role != Server
	if err := db.Sync(ctx); err != nil || role == Command {
		return n, err
	}
	return n, n.adopt(ctx, recorded)
}

// adopt records this node's settings in the store. The shared settings are written
// last, since their presence marks a store as fully set up.
func (n *Node) adopt(ctx context.Context, recorded Shared) error {
	if err := n.Keys.Adopt(ctx, n.KeyPolicy); err != nil {
		return err
	}
	for name, schedule := range n.Schedules {
		if err := n.Jobs.Adopt(ctx, name, schedule); err != nil {
			return err
		}
	}
	if recorded == n.Shared {
		return n.DB.Sync(ctx)
	}
	return n.DB.Change(ctx, func(tx *storage.Tx) error {
		if err := storage.Record(ctx, tx, settingsRecord, &recorded); err != nil {
			return err
		}
		if recorded.Issuer == "" {
			if err := revocations.Begin(ctx, tx); err != nil {
				return err
			}
			if err := n.Clients.Seed(ctx, tx); err != nil {
				return err
			}
		}
		return tx.SetRecord(ctx, settingsRecord, n.Shared)
	})
}
