package main

import (
	"errors"
	"fmt"
	"io"
	"log/slog"
	"net/http"
	"os"
	"path/filepath"

	"github.com/keyturn/keyturn/issuer"
	"github.com/keyturn/keyturn/storage"
)

type backupCmd struct {
	File string `arg:"" help:"Where to write it, or - for stdout. Only an older backup is replaced."`
}

func (c backupCmd) Run(s *shell) error {
	if c.File != "-" {
		if err := replaceable(c.File); err != nil {
			return err
		}
	}
	backup, err := s.send(http.MethodGet, "/backup", "", nil)
	if err != nil {
		return err
	}
	defer func() { _ = backup.Close() }()
	if c.File == "-" {
		_, err := io.Copy(os.Stdout, backup)
		return err
	}
	file, err := os.CreateTemp(filepath.Dir(c.File), ".backup-*") // so that the name never holds half a backup
	if err != nil {
		return err
	}
	defer func() { _ = os.Remove(file.Name()) }()
	size, err := io.Copy(file, backup)
	if err = errors.Join(err, file.Sync(), file.Close()); err == nil {
		err = os.Rename(file.Name(), c.File)
	}
	if err != nil {
		return fmt.Errorf("no backup was written: %w", err)
	}
	return s.say(object{"file": c.File, "bytes": size}, "Wrote %s. It restores only with the master key, which is not in it.", c.File)
}

func replaceable(path string) error {
	file, err := os.Open(path) //nolint:gosec // the operator names the file
	if errors.Is(err, os.ErrNotExist) {
		return nil
	} else if err != nil {
		return err
	}
	defer func() { _ = file.Close() }()
	refused := fmt.Errorf("%s exists and is not a Keyturn backup, so it is not replaced", path)
	if info, err := file.Stat(); err != nil || !info.Mode().IsRegular() {
		return refused
	}
	if start, err := io.ReadAll(io.LimitReader(file, int64(len(storage.BackupMagic)))); err != nil || (len(start) > 0 && string(start) != storage.BackupMagic) {
		return refused
	}
	return nil
}

type restoreCmd struct {
	File string `arg:"" help:"The backup, or - for stdin."`
}

func (c restoreCmd) Run(s *shell) (err error) {
	if s.Server != "" {
		return usagef("restore works on an empty store, not through --server")
	}
	file := os.Stdin
	if c.File != "-" {
		if file, err = os.Open(c.File); err != nil {
			return err
		}
		defer func() { _ = file.Close() }()
	}
	location, err := issuer.Restore(s.ctx, s.store(issuer.Config{Logger: slog.New(slog.DiscardHandler)}), file)
	if err != nil {
		return err
	}
	return s.say(object{"store": location}, "Restored into %s\nWhatever was revoked, blocked or logged out since the backup is back: do that again.", location)
}
