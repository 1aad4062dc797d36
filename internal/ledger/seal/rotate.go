package seal

import (
	"bytes"
	"context"
	"encoding/hex"
	"fmt"

	"github.com/keyturn/keyturn/internal/base/refusal"
	"github.com/keyturn/keyturn/storage"
)

// First stands in place of an ID for the first key that the source has.
const First = "first"

// Ready makes sure that this process holds the master key that a rotation is to go to, and returns
// its ID. It may have to wait for a key service, so it comes before the transaction.
func (v *Vault) Ready(ctx context.Context, id string) (string, error) {
	raw, err := hex.DecodeString(id)
	if id != First && (err != nil || len(raw) != idSize) {
		return "", refusal.Invalidf("key_id is not the ID of a master key")
	}
	if id != First && pick(*v.Master.keys.Load(), raw) != nil {
		return id, nil
	}
	given, err := v.reload(v.source.During(ctx))
	switch {
	case err != nil:
		return "", err
	case id != First && pick(given, raw) == nil:
		return "", refusal.New(refusal.Conflict, "master_key_missing", "the server has not been given the new master key").
			WithHint("give it to every node first, on a line of its own in %s", v.source)
	case id != First:
		return id, nil
	}
	current, err := v.current(ctx, v.db)
	if err == nil && bytes.Equal(current.id, given[0].id) {
		err = refusal.New(refusal.Conflict, "master_key_in_use", "the store is sealed with the first master key already").
			WithHint("put the new key on the first line of %s, or name it with --new-key-file", v.source)
	}
	return hex.EncodeToString(given[0].id), err
}

// Rotate seals the server keys under the master key whose ID came from Ready. From then on in tx, Seal uses it too.
func (v *Vault) Rotate(ctx context.Context, tx *storage.Tx, id string) error {
	raw, _ := hex.DecodeString(id)
	key, err := v.find(raw)
	if err != nil {
		return err
	}
	tx.Scrub()
	secrets, err := v.openAll(ctx, tx)
	if err != nil {
		return err
	}
	for name, plain := range secrets {
		row := secretRow{Name: name}
		row.Sealed = key.seal(row.purpose(), plain)
		if err := row.save(ctx, tx); err != nil {
			return err
		}
	}
	return nil
}

// Reread reads the master keys again, and says from where, or returns "" if they come from a variable alone.
// The keys that this process holds stay in use whatever the source says now.
func (v *Vault) Reread(ctx context.Context) (from string, err error) {
	if v.source.File == "" && v.source.Command == "" {
		return "", nil
	}
	given, err := v.reload(v.source.During(ctx))
	if err != nil {
		return v.source.String(), err
	}
	// Warn now if the store's key is gone from there, so that the operator does not find out at the next start.
	if current, err := v.current(ctx, v.db); err == nil && pick(given, current.id) == nil {
		return v.source.String(), fmt.Errorf("%s lacks the key that the store is sealed with, so the next start will fail", v.source)
	}
	return v.source.String(), nil
}

// SealedInTheClear reports whether the source has a transit key, and the store's own master key is not wrapped by it.
func (v *Vault) SealedInTheClear(ctx context.Context) bool {
	key, err := v.current(ctx, v.db)
	return err == nil && v.source.Transit != "" && key.wrapped == ""
}
