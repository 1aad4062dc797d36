package main

import (
	"log/slog"
	"os"

	"golang.org/x/term"

	"github.com/keyturn/keyturn/internal/base/textfile"
	"github.com/keyturn/keyturn/issuer"
)

type settings struct {
	issuer.Config `embed:"" group:"settings"`

	LogLevel  slog.Level `group:"settings" default:"info" placeholder:"LEVEL" help:"One of debug, info, warn and error."`
	LogFormat string     `group:"settings" default:"" enum:",text,json" placeholder:"FORMAT" help:"Either text or json. Defaults to text on a terminal, else json."`
}

func (s settings) logger() *slog.Logger {
	options := &slog.HandlerOptions{Level: s.LogLevel}
	if s.LogFormat == "text" || (s.LogFormat == "" && isTerminal(os.Stderr)) {
		return slog.New(slog.NewTextHandler(os.Stderr, options))
	}
	return slog.New(slog.NewJSONHandler(os.Stderr, options))
}

func isTerminal(f *os.File) bool { return term.IsTerminal(int(f.Fd())) }

type serveCmd struct {
	Demo bool `help:"Serve a throwaway store on loopback, with a user, a service and an app to sign in to, and print what to try."`
	settings
}

func (c *serveCmd) Run(s *shell) error {
	defer tendHeap()()
	c.Logger = c.logger()
	var err error
	if c.SMTPPassword, err = textfile.Variable(smtpPassword); err != nil {
		return err
	}
	if c.Demo {
		return demo(s.ctx, c.Config)
	}
	chownNewFiles := s.watchDataDir()
	defer chownNewFiles() // a start that fails may leave files too
	return issuer.Serve(s.ctx, s.store(c.Config), func(server *issuer.Server) {
		chownNewFiles()
		if isTerminal(os.Stdout) {
			printf("Keyturn is serving %s\n  Add a user:     keyturn users add NAME\n  Add a service:  keyturn clients add ID\n", server.URL())
		}
	})
}

type initCmd struct{ settings }

func (c *initCmd) Run(s *shell) error {
	if s.Server != "" {
		return usagef("init works on a store, not through --server")
	}
	c.Logger = commandLog
	chownNewFiles := s.watchDataDir()
	defer chownNewFiles()
	location, err := issuer.Init(s.ctx, s.store(c.Config))
	if err != nil {
		return err
	}
	return s.say(map[string]string{"store": location},
		"The store is ready at %s\nKeep a copy of the master key: nothing opens without it.", location)
}
