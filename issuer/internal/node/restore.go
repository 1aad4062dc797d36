package node

import (
	"context"
	"errors"
	"io"
	"os"

	"github.com/keyturn/keyturn/internal/ledger/audit"
	"github.com/keyturn/keyturn/internal/ledger/revocations"
	"github.com/keyturn/keyturn/internal/people/accounts"
	"github.com/keyturn/keyturn/issuer/internal/protocol/clients"
	"github.com/keyturn/keyturn/storage"
)

// Restore loads a backup into an empty store, all or nothing.
func Restore(ctx context.Context, place Place, s Settings, backup io.Reader) error {
	master, err := place.master(ctx, false)
	if err != nil {
		return err
	}
	_, absent := os.Stat(place.sqlite())
	db, _, err := place.connect(ctx, s, true)
	if err != nil {
		return err
	}
	err = db.Restore(ctx, backup, func(tx *storage.Tx) error {
		if err := master.Check(ctx, tx); err != nil {
			return err
		}
		// Verifiers remember revocations from after the backup, which must not void the tokens issued from now on.
		for _, step := range []func(context.Context, *storage.Tx) error{accounts.RaiseVersions, clients.RaiseVersions, revocations.Begin} {
			if err := step(ctx, tx); err != nil {
				return err
			}
		}
		log := audit.New(db, s.Log)
		log.Command = true
		return log.Record(ctx, tx, audit.Event{Type: "store.restored"})
	})
	version, unknown := db.Version(ctx)
	if err = closing(db, err); err != nil && place.Database == "" && errors.Is(absent, os.ErrNotExist) && unknown == nil && version == 0 {
		_ = os.Remove(place.sqlite()) // the empty file that this call made
	}
	return err
}
