package seal

import (
	"context"
	"encoding/hex"
	"os"
	"slices"

	"github.com/keyturn/keyturn/internal/refusal"
	"github.com/keyturn/keyturn/storage"
)

// IDs returns the public names of the master keys in text.
func IDs(text string) (ids []string, err error) {
	keys, err := parseKeys(text)
	for _, key := range keys {
		if id := hex.EncodeToString(key.id); !slices.Contains(ids, id) {
			ids = append(ids, id)
		}
	}
	return ids, err
}

// Rotate seals the server keys under the master key with that ID, which this
// process must have been given. From then on in tx, Seal uses it too.
func (v *Vault) Rotate(ctx context.Context, tx *storage.Tx, id string) error {
	raw, err := hex.DecodeString(id)
	if err != nil || len(raw) != idSize {
		return refusal.Invalidf("key_id is not the ID of a master key")
	}
	key, err := v.find(raw)
	if e := refusal.As(err); e != nil {
		return refusal.New(refusal.Conflict, "master_key_missing", "the server has not been given the new master key").
			WithHint("add it to the master key file of every node first, on a line of its own")
	} else if err != nil {
		return err
	}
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

// Rewrite replaces a key file's text. A crash leaves the old text or the new.
func Rewrite(path, text string) error {
	return publish(path, text, os.Rename)
}
