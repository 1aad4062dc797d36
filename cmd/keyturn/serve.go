package main

import (
	"log/slog"
	"os"
	"runtime"
	"slices"
	"strings"

	"github.com/alecthomas/kong"
	"golang.org/x/term"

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
	Demo bool `help:"Serve a throwaway store on loopback, with a user and a service, and print commands to try."`
	settings
}

func (c *serveCmd) Run(s *shell, parsed *kong.Context) error {
	// With a live heap of 2 MiB the collector would run a hundred times a second. These pages are never touched, so they take no memory.
	ballast := make([]byte, 6<<20)
	defer runtime.KeepAlive(ballast)
	c.Logger = c.logger()
	warnOfStrayVariables(c.Logger, settingNames(parsed.Model))
	if c.Demo {
		return demo(s.ctx, c.Config)
	}
	return issuer.Serve(s.ctx, s.store(c.Config), func(server *issuer.Server) {
		if isTerminal(os.Stdout) {
			printf("Keyturn is serving %s\n  Add a user:     keyturn users add NAME\n  Add a service:  keyturn clients add ID\n", server.URL())
		}
	})
}

// warnOfStrayVariables points out near misses. Other unknown variables pass, since Kubernetes sets some of its own.
func warnOfStrayVariables(log *slog.Logger, names []string) {
	for i, name := range names {
		names[i] = variable(name)
	}
	for _, entry := range os.Environ() {
		name, _, _ := strings.Cut(entry, "=")
		if near := nearest(name, names); strings.HasPrefix(name, "KEYTURN_") && !slices.Contains(names, name) && distance(name, near) <= 2 {
			log.Warn("unknown variable is ignored", "variable", name, "nearest", near)
		}
	}
}

type initCmd struct{ settings }

func (c *initCmd) Run(s *shell) error {
	if s.Server != "" {
		return usagef("init works on a store, not through --server")
	}
	c.Logger = slog.New(slog.DiscardHandler)
	location, err := issuer.Init(s.ctx, s.store(c.Config))
	if err != nil {
		return err
	}
	return s.say(map[string]string{"store": location},
		"The store is ready at %s\nKeep a copy of the master key: nothing opens without it.", location)
}
