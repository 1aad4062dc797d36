// Package seal keeps secrets unreadable in the store: it seals them under the
// master key, and holds the server keys that refresh tokens and client secrets
// are checked with.
package seal

import (
	"bytes"
	"context"
	"crypto/aes"
	"crypto/cipher"
	"crypto/rand"
	"crypto/sha256"
	"encoding/base64"
	"fmt"
	"log/slog"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/keyturn/keyturn/internal/base/refusal"
)

// A sealed value is the format byte, the master key's ID, and AES-256-GCM's nonce and output.
const (
	format    = 1
	idSize    = 8
	keySize   = 32
	headerEnd = 1 + idSize
)

type masterKey struct {
	id   []byte
	aead cipher.AEAD
	// wrapped is the key as its source holds it, if Vault has wrapped it.
	wrapped string
}

// Master is the set of master keys that this process has been given.
type Master struct {
	// Log, unless it is nil, is told when a reading in the background fails.
	Log *slog.Logger

	source Source
	// keys are those that the source had at the latest reading, and after them some that it had before.
	keys atomic.Pointer[[]masterKey]
	// reading is held while the source is read. readAt and fault are from the latest reading.
	reading sync.Mutex
	readAt  time.Time
	fault   error
}

// Generate returns a new master key as one line of text.
func Generate() string { return base64.StdEncoding.EncodeToString(random(keySize)) }

func random(n int) []byte {
	b := make([]byte, n)
	_, _ = rand.Read(b) // never fails
	return b
}

// LoadMaster reads the keys of a source. What was given to During bounds only this first reading.
func LoadMaster(source Source) (*Master, error) {
	m := &Master{source: source.During(context.Background())}
	m.keys.Store(new([]masterKey))
	_, err := m.reload(source)
	return m, err
}

// reload reads the source, and returns the keys that it has now. After an error the process keeps those that it had.
func (m *Master) reload(source Source) ([]masterKey, error) {
	m.reading.Lock()
	defer m.reading.Unlock()
	return m.read(source)
}

func (m *Master) read(source Source) ([]masterKey, error) {
	had := *m.keys.Load()
	given, err := source.read(had)
	if m.readAt, m.fault = time.Now(), err; err != nil {
		return nil, err
	}
	keys := slices.Clone(given)
	for _, old := range had { // a key that has left the source may still be needed for a moment
		if len(keys) < len(given)+8 && pick(keys, old.id) == nil {
			keys = append(keys, old)
		}
	}
	m.keys.Store(&keys)
	return given, nil
}

// CheckSteady is for a new store. It refuses a command that makes up a key each time, since the store would never open again.
func (m *Master) CheckSteady() error {
	if m.source.Command == "" {
		return nil
	}
	first := pick(*m.keys.Load(), nil)
	again, err := m.reload(m.source)
	if err == nil && pick(again, first.id) == nil {
		return refusal.Invalidf("--master-key-command prints another key each time; it must fetch one that is stored")
	}
	return err
}

// Unwrapped reports whether the source has a transit key, and still holds a master key in the clear.
func (m *Master) Unwrapped() bool {
	return m.source.Transit != "" && slices.ContainsFunc(*m.keys.Load(), func(key masterKey) bool { return key.wrapped == "" })
}

func newMasterKey(raw []byte) (masterKey, error) {
	block, err := aes.NewCipher(raw)
	if err != nil {
		return masterKey{}, err
	}
	aead, err := cipher.NewGCMWithRandomNonce(block)
	id := sha256.Sum256(append([]byte("keyturn master key id\x00"), raw...))
	return masterKey{id: id[:idSize], aead: aead}, err
}

// pick returns the key with an ID, or the first key if id is nil, or else nil.
func pick(keys []masterKey, id []byte) *masterKey {
	if at := slices.IndexFunc(keys, func(key masterKey) bool { return id == nil || bytes.Equal(key.id, id) }); at >= 0 {
		return &keys[at]
	}
	return nil
}

// find is pick among this process's keys. If the key is missing it reads the source again, so that an operator can add a key while nodes run.
func (m *Master) find(id []byte) (*masterKey, error) {
	if key := pick(*m.keys.Load(), id); key != nil {
		return key, nil
	}
	fault := m.lookAgain()
	if key := pick(*m.keys.Load(), id); key != nil {
		return key, nil
	} else if fault != nil {
		return nil, fault
	}
	return nil, refusal.New(refusal.Unavailable, "wrong_master_key", "wrong master key: the key with ID %x is needed, and this process has not been given it", id).
		WithHint("add it to %s, on a line of its own", m.source)
}

// lookAgain reads the source for a missing key. The node's watcher calls it five times a second, and revocations wait
// meanwhile. So an outside source is asked only after a pause, and in the background if it does not answer at once.
func (m *Master) lookAgain() error {
	const pause, patience = 2 * time.Second, 250 * time.Millisecond
	if !m.source.outside() {
		_, err := m.reload(m.source)
		return err
	}
	waiting := refusal.New(refusal.Unavailable, "no_master_key", "a master key is missing, and this process is still waiting for %s", m.source)
	if !m.reading.TryLock() {
		return waiting
	}
	done := make(chan error, 1)
	go func() {
		defer m.reading.Unlock()
		if before := m.fault; time.Since(m.readAt) >= pause {
			if _, err := m.read(m.source); err != nil && m.Log != nil && (before == nil || before.Error() != err.Error()) {
				m.Log.Warn("cannot get a master key that is missing", "error", err)
			}
		}
		done <- m.fault
	}()
	select {
	case err := <-done:
		return err
	case <-time.After(patience):
		return waiting
	}
}

func (k masterKey) seal(purpose string, plain []byte) []byte {
	return k.aead.Seal(append([]byte{format}, k.id...), nil, plain, []byte(purpose)) //nolint:gosec // this AEAD draws its own nonce
}

// Open unseals a value that was sealed for purpose.
func (m *Master) Open(purpose string, sealed []byte) ([]byte, error) {
	if len(sealed) < headerEnd || sealed[0] != format {
		return nil, fmt.Errorf("%s is sealed in an unknown format", purpose)
	}
	key, err := m.find(sealed[1:headerEnd])
	if err != nil {
		return nil, err
	}
	plain, err := key.aead.Open(nil, nil, sealed[headerEnd:], []byte(purpose))
	if err != nil {
		return nil, fmt.Errorf("%s is damaged in the store", purpose)
	}
	return plain, nil
}
