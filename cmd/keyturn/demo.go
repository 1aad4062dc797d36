package main

import (
	"context"
	"crypto/rand"
	"errors"
	"log/slog"
	"net"
	"net/http"
	"os"
	"os/signal"
	"strings"
	"syscall"
	"text/template"
	"time"

	"github.com/keyturn/keyturn/internal/wire"
	"github.com/keyturn/keyturn/issuer"
)

var demoText = template.Must(template.New("").Parse(`
Keyturn is serving {{.URL}} from a store that is deleted when you press Ctrl-C.

  User     demo          password  {{.Password}}
  Service  demo-service  secret    {{.Secret}}

Open {{.App}} in a browser, and sign in as demo. It is an app for the group staff.
The console is at {{.URL}}/console

Or paste these into another terminal.

# Log in
LOGIN=$(curl -s {{.URL}}/oauth/token -d grant_type=password -d client_id=app -d username=demo -d password={{.Password}}); echo "$LOGIN"

# Refresh
curl -s {{.URL}}/oauth/token -d grant_type=refresh_token -d client_id=app -d refresh_token=$(echo "$LOGIN" | sed 's/.*"refresh_token":"//; s/".*//')

# Get a service token
curl -s {{.URL}}/oauth/token -d grant_type=client_credentials -u demo-service:{{.Secret}}

# Fetch the public keys. The next ones are there already
curl -s {{.URL}}/.well-known/jwks.json

# Rotate
{{.Keyturn}} keys rotate --data-dir {{.Dir}}
{{.Keyturn}} keys list --data-dir {{.Dir}}

`))

// demo serves a temporary store, and ignores any store that the settings name.
func demo(ctx context.Context, cfg issuer.Config) (err error) {
	if host, _, _ := net.SplitHostPort(cfg.Listen); host != "localhost" && !net.ParseIP(host).IsLoopback() {
		return usagef("the demo serves on loopback only, such as --listen 127.0.0.1:8080")
	}
	if !signal.Ignored(syscall.SIGHUP) { // unlike a real server, the demo ends with its terminal
		var stop func()
		ctx, stop = signal.NotifyContext(ctx, syscall.SIGHUP)
		defer stop()
	}
	if cfg.DataDir, err = os.MkdirTemp("", "keyturn-demo-"); err != nil {
		return err
	}
	defer func() { err = errors.Join(err, os.RemoveAll(cfg.DataDir)) }()
	quiet := cfg
	quiet.Logger = slog.New(slog.DiscardHandler)
	if _, err := issuer.Init(ctx, quiet); err != nil {
		return err
	}
	password, secret := strings.ToLower(rand.Text()), strings.ToLower(rand.Text())
	s := &shell{ctx: ctx}
	if err := s.openLocal(quiet); err != nil {
		return err
	}
	if err := errors.Join(addDemoAccounts(s, password, secret), s.close()); err != nil {
		return err
	}
	command := quote(os.Args[0])
	if strings.Contains(command, "go-build") {
		command = "go run ./cmd/keyturn"
	}
	listener, err := new(net.ListenConfig).Listen(ctx, "tcp", "127.0.0.1:0")
	if err != nil {
		return err
	}
	app, own := &http.Server{ReadHeaderTimeout: 10 * time.Second}, "http://"+listener.Addr().String()
	defer func() { _, _ = app.Close(), listener.Close() }()
	return issuer.Serve(ctx, cfg, func(server *issuer.Server) {
		app.Handler = demoApp(strings.TrimSuffix(server.URL(), "/"), own)
		go func() { _ = app.Serve(listener) }()            // until it is closed
		_ = demoText.Execute(os.Stdout, map[string]string{ // keep serving even if stdout is closed
			"URL": strings.TrimSuffix(server.URL(), "/"), "Password": password, "Secret": secret, "Dir": quote(cfg.DataDir), "Keyturn": command, "App": own,
		})
	})
}

func addDemoAccounts(s *shell, password, secret string) error {
	user := wire.NewUser{Profile: wire.Profile{Username: "demo", Name: "Demo User", Email: "demo@example.org", Roles: []string{"keyturn:admin"}, Groups: []string{"staff"}}}
	app := wire.NewClient{ID: "demo-app"}
	app.Name, app.Public, app.RedirectURIs, app.AllowGroups = "Demo app", true, []string{"http://127.0.0.1/callback"}, user.Groups
	service := wire.NewClient{ID: "demo-service"}
	user.Password, service.Secret, service.Scopes = password, secret, []string{"read"}
	_, err := call(s, wire.AddGroup, wire.NewGroup{Name: "staff", Roles: []string{"editor"}})
	if err == nil {
		_, err = call(s, wire.AddUser, user)
	}
	for _, client := range []wire.NewClient{service, app} {
		if err == nil {
			_, err = call(s, wire.AddClient, client)
		}
	}
	return err
}

// quote makes text one word for a POSIX shell.
func quote(text string) string {
	if strings.Trim(strings.ToLower(text), "abcdefghijklmnopqrstuvwxyz0123456789/._-") == "" {
		return text
	}
	return "'" + strings.ReplaceAll(text, "'", `'\''`) + "'"
}
