package seal

import (
	"bytes"
	"cmp"
	"context"
	"encoding/hex"
	"errors"
	"fmt"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"time"

	"github.com/keyturn/keyturn/internal/base/refusal"
	"github.com/keyturn/keyturn/internal/base/textfile"
)

// outsideTimeout bounds a command, or a call to Vault. A cloud's tool may take seconds to start.
const outsideTimeout = 30 * time.Second

// Source says where a process gets its master keys. It has those of all that are set, in this order.
type Source struct {
	// Command is a program and its arguments, split at spaces. It prints what File would hold.
	Command string
	File    string
	Text    string
	// Transit, as MOUNT/NAME, is the key in Vault or OpenBao that unwraps those of the keys that are wrapped.
	Transit string

	// during ends when a command or a call to Vault is no longer wanted. It may be nil.
	during context.Context
}

// During returns s with its commands and calls to Vault cut short when ctx ends.
func (s Source) During(ctx context.Context) Source {
	s.during = ctx
	return s
}

// outsideCall returns the context for one of those.
func (s Source) outsideCall() (context.Context, context.CancelFunc) {
	return context.WithTimeout(cmp.Or(s.during, context.Background()), outsideTimeout)
}

// OrFileIn returns s with the data directory's key file, if it names no keys of its own.
func (s Source) OrFileIn(dataDir string) Source {
	if s.Command == "" && s.File == "" && s.Text == "" {
		s.File = filepath.Join(dataDir, "master.key")
	}
	return s
}

// String names the first place that keys come from.
func (s Source) String() string {
	switch {
	case s.Command != "":
		return "the output of --master-key-command"
	case s.File != "":
		return s.File
	}
	return "KEYTURN_MASTER_KEY"
}

// outside reports whether reading the keys depends on another program, and may be slow.
func (s Source) outside() bool { return s.Command != "" || s.Transit != "" }

// read returns the keys that the source has now. It asks Vault only for wrapped keys that are not among known.
func (s Source) read(known []masterKey) (keys []masterKey, err error) {
	for _, part := range []struct {
		only Source
		text func() ([]byte, error)
	}{
		{Source{Command: s.Command}, s.runCommand},
		{Source{File: s.File}, s.readFile},
		{Source{Text: s.Text}, func() ([]byte, error) { return []byte(s.Text), nil }},
	} {
		if part.only == (Source{}) {
			continue
		}
		text, err := part.text()
		if err != nil {
			return nil, err
		}
		found, err := s.keysIn(string(text), known)
		if err != nil {
			return nil, fmt.Errorf("%s: %w", part.only, err)
		}
		keys = append(keys, found...)
	}
	if len(keys) == 0 {
		return nil, fmt.Errorf("%s holds no master key", s)
	}
	return keys, nil
}

// keysIn reads the keys in text, and unwraps those that are wrapped.
func (s Source) keysIn(text string, known []masterKey) ([]masterKey, error) {
	keys, err := parseKeys(text)
	for i := 0; err == nil && i < len(keys); i++ {
		wrapped := keys[i].wrapped
		if wrapped == "" {
			continue
		}
		if at := slices.IndexFunc(known, func(key masterKey) bool { return key.wrapped == wrapped }); at >= 0 {
			keys[i] = known[at]
		} else if keys[i], err = s.unwrap(wrapped); err != nil && len(keys) > 1 {
			err = fmt.Errorf("key %d of %d: %w", i+1, len(keys), err)
		}
	}
	return keys, err
}

// IDs returns the public names of the master keys in text.
func (s Source) IDs(text string) (ids []string, err error) {
	keys, err := s.keysIn(text, nil)
	for _, key := range keys {
		if id := hex.EncodeToString(key.id); !slices.Contains(ids, id) {
			ids = append(ids, id)
		}
	}
	return ids, err
}

// Has reports whether the source has the key with an ID.
func (s Source) Has(id string) (bool, error) {
	keys, err := s.read(nil)
	return slices.ContainsFunc(keys, func(key masterKey) bool { return hex.EncodeToString(key.id) == id }), err
}

// Generate returns a new master key as one line of text, which is wrapped if the source has a transit key.
func (s Source) Generate() (string, error) {
	if s.Transit == "" {
		return Generate(), nil
	}
	return s.wrap(random(keySize))
}

func (s Source) readFile() ([]byte, error) {
	text, err := textfile.Read(s.File)
	if err != nil {
		return nil, fmt.Errorf("cannot read the master key: %w", err)
	}
	return text, nil
}

// keyLike matches what could be a master key or a token.
var keyLike = regexp.MustCompile(`[\w+/-]{43,}=*|\b(hv[sbr]|s)\.[\w-]{20,}`)

// withhold makes another program's complaint fit for a log: one short line, with nothing in it that looks like a secret.
func withhold(text string) string {
	return refusal.Clip(strings.Join(strings.Fields(keyLike.ReplaceAllString(text, "[withheld]")), " "), 600)
}

func (s Source) runCommand() ([]byte, error) {
	words := strings.Fields(s.Command)
	if len(words) == 0 {
		return nil, errors.New("--master-key-command names no program")
	}
	ctx, cancel := s.outsideCall()
	defer cancel()
	output, complaint := head{full: cancel}, head{full: func() {}}
	command := exec.CommandContext(ctx, words[0], words[1:]...) //nolint:gosec // the operator's own setting
	command.Stdout, command.Stderr, command.WaitDelay = &output, &complaint, time.Second
	err := command.Run()
	if errors.Is(err, exec.ErrWaitDelay) { // it succeeded, and left a child such as an agent running
		err = nil
	}
	if output.kept.Len() > headSize && errors.Is(ctx.Err(), context.Canceled) {
		return nil, fmt.Errorf("%s is larger than the limit of %d KiB", s, headSize>>10)
	} else if err == nil {
		text, err := textfile.ReadAll(&output.kept, headSize)
		if err != nil {
			return nil, fmt.Errorf("%s: %w", s, err)
		}
		return text, nil
	}
	why := err.Error()
	if errors.Is(ctx.Err(), context.DeadlineExceeded) {
		why = "it did not finish within " + outsideTimeout.String()
	} else if ctx.Err() != nil {
		why = "it was stopped, since its keys are no longer needed"
	}
	if said := strings.TrimSpace(complaint.kept.String()); said != "" {
		why += "; it said: " + said
	}
	failure := refusal.New(refusal.Unavailable, "no_master_key", "--master-key-command failed: %s", withhold(why))
	if strings.ContainsAny(s.Command, `"'|$`) {
		return nil, failure.WithHint("it is split at spaces and runs without a shell, so put quotes, pipes and variables in a script")
	}
	return nil, failure
}

const headSize = 64 << 10

// head keeps the beginning of what is written to it, and calls full once that is more than headSize.
type head struct {
	kept bytes.Buffer
	full func()
}

func (h *head) Write(p []byte) (int, error) {
	if h.kept.Write(p[:min(len(p), headSize+1-h.kept.Len())]); h.kept.Len() > headSize {
		h.full()
	}
	return len(p), nil
}
