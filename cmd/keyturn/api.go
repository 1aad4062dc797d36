package main

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"maps"
	"net"
	"net/http"
	"net/url"
	"os"
	"slices"
	"strings"
	"time"

	"golang.org/x/oauth2"
	"golang.org/x/oauth2/clientcredentials"

	"github.com/keyturn/keyturn/internal/base/refusal"
	"github.com/keyturn/keyturn/internal/base/textfile"
	"github.com/keyturn/keyturn/internal/wire"
	"github.com/keyturn/keyturn/issuer"
)

// shell holds what every command needs: the global flags, and the connection to the admin API.
type shell struct {
	ctx context.Context
	globals

	api   http.RoundTripper
	base  string
	local *issuer.Admin
	// answer is the JSON of the latest call.
	answer []byte
}

type (
	object = map[string]any
	none   = wire.None
)

func (s *shell) close() error {
	if s.local == nil {
		return nil
	}
	return s.local.Close()
}

func (s *shell) openLocal(cfg issuer.Config) (err error) {
	cfg.Logger = commandLog
	if s.local, err = issuer.OpenAdmin(s.ctx, cfg); err == nil {
		s.api, s.base = s.local, "http://local"
	}
	return err
}

func (s *shell) openRemote() error {
	server, err := url.Parse(s.Server)
	if err != nil || (server.Scheme != "http" && server.Scheme != "https") || server.Host == "" || server.User != nil {
		return usagef("--server must be the issuer's URL, such as https://id.example.org")
	}
	if host := server.Hostname(); server.Scheme == "http" && host != "localhost" && !net.ParseIP(host).IsLoopback() {
		warn("--server is not https, so the client secret crosses the network in the clear")
	}
	s.base = strings.TrimSuffix(s.Server, "/")
	secret, err := textfile.Variable("KEYTURN_CLIENT_SECRET")
	if err != nil {
		return err
	}
	client := clientcredentials.Config{
		ClientID: strings.TrimSpace(os.Getenv("KEYTURN_CLIENT_ID")), ClientSecret: secret,
		TokenURL: s.base + "/oauth/token", Scopes: []string{"keyturn:admin"}, AuthStyle: oauth2.AuthStyleInHeader,
	}
	hint := "set KEYTURN_CLIENT_ID and KEYTURN_CLIENT_SECRET to a client made with: keyturn clients add ID --scope keyturn:admin"
	if client.ClientID == "" || client.ClientSecret == "" {
		return refusal.Invalidf("--server needs an admin client").WithHint("%s", hint)
	}
	ctx, cancel := context.WithTimeout(s.ctx, 30*time.Second)
	defer cancel()
	token, err := client.Token(ctx)
	if refused, ok := errors.AsType[*oauth2.RetrieveError](err); ok {
		if refused.ErrorCode == "" {
			return fmt.Errorf("%s answers %s, which is not like Keyturn", client.TokenURL, refused.Response.Status)
		}
		return refusal.Invalidf("the server gave no admin token: %s", refused.ErrorDescription).WithHint("%s", hint)
	} else if err != nil {
		return fmt.Errorf("cannot reach the server: %w", err)
	}
	s.api = &oauth2.Transport{Source: oauth2.StaticTokenSource(token)}
	return nil
}

func (s *shell) connect() error {
	switch {
	case s.api != nil:
		return nil
	case s.Server != "":
		return s.openRemote()
	}
	return s.openLocal(s.store(issuer.Config{}))
}

// send makes one request of the admin API, and returns the body of a successful answer. values fill in
// the path's parameters. file is the body of an upload, and nil for other requests.
func send[In, Out any](s *shell, op wire.Op[In, Out], in In, file io.Reader, values ...string) (io.ReadCloser, error) {
	return s.send(wire.Spec(op), in, file, values)
}

// send is the part that needs no types, so that the binary holds it once and not for each operation.
func (s *shell) send(spec wire.Spec, in any, file io.Reader, values []string) (io.ReadCloser, error) {
	if err := s.connect(); err != nil {
		return nil, err
	}
	body, contentType := file, "application/json"
	if _, empty := in.(none); file != nil {
		contentType = "application/octet-stream"
	} else if !empty && !spec.InQuery() { // an empty request has no body: some proxies refuse a DELETE with one
		text, err := encode(in, spec.Status == http.StatusCreated)
		if err != nil {
			return nil, err
		}
		body = bytes.NewReader(text)
	}
	request, err := http.NewRequestWithContext(s.ctx, spec.Method(), s.base+wire.Prefix+spec.URL(in, values...), body)
	if err != nil {
		return nil, err
	}
	request.Header.Set("Content-Type", contentType)
	response, err := s.api.RoundTrip(request)
	if err != nil {
		return nil, err
	}
	if response.StatusCode < http.StatusMultipleChoices {
		for _, text := range response.Header.Values(wire.WarningHeader) {
			warn("%s", cell(text))
		}
		return response.Body, nil
	}
	defer func() { _ = response.Body.Close() }()
	var problem wire.Problem
	if json.NewDecoder(response.Body).Decode(&problem) != nil || problem.Detail == "" {
		return nil, fmt.Errorf("the server answered %d %s", response.StatusCode, http.StatusText(response.StatusCode))
	}
	return nil, &refusal.Error{Code: problem.Code, Message: problem.Detail, Hint: problem.Hint}
}

// encode makes a request's body. For something new it leaves out the fields that say
// nothing, so that a server of an earlier release is not sent any that it does not know.
func encode(in any, isNew bool) ([]byte, error) {
	text, err := json.Marshal(in)
	var members map[string]json.RawMessage
	if err != nil || !isNew || json.Unmarshal(text, &members) != nil {
		return text, err
	}
	maps.DeleteFunc(members, func(_ string, value json.RawMessage) bool {
		return slices.Contains([]string{`null`, `""`, `false`}, string(value))
	})
	return json.Marshal(members)
}

// call sends a request, and decodes the JSON answer.
func call[In, Out any](s *shell, op wire.Op[In, Out], in In, values ...string) (out Out, err error) {
	return upload(s, op, in, nil, values...)
}

// upload is call with a file as the request's body.
func upload[In, Out any](s *shell, op wire.Op[In, Out], in In, file io.Reader, values ...string) (out Out, err error) {
	err = s.call(wire.Spec(op), in, file, values, &out)
	return out, err
}

func (s *shell) call(spec wire.Spec, in any, file io.Reader, values []string, out any) error {
	answer, err := s.send(spec, in, file, values)
	if err != nil {
		return err
	}
	defer func() { _ = answer.Close() }()
	if s.answer, err = io.ReadAll(answer); err != nil || len(s.answer) == 0 {
		return err
	}
	return json.Unmarshal(s.answer, out)
}

// ask makes a call and prints the answer: the raw JSON with --json, and otherwise whatever forPeople prints.
func ask[In, Out any](s *shell, op wire.Op[In, Out], in In, forPeople func(Out), values ...string) error {
	out, err := call(s, op, in, values...)
	if err != nil {
		return err
	}
	return s.show(func() { forPeople(out) })
}

// do makes a call, and prints the message done if it succeeds.
func do[In, Out any](s *shell, op wire.Op[In, Out], in In, done string, values ...string) error {
	return ask(s, op, in, func(Out) { printf("%s\n", done) }, values...)
}

type paging struct {
	Limit int    `placeholder:"N" help:"Most rows to show, up to 1000. Defaults to 50 on a terminal, else 1000."`
	After string `placeholder:"CURSOR" help:"Go on from an earlier page's next."`
}

func (p paging) page() wire.Paging {
	if p.Limit == 0 {
		if p.Limit = 1000; isTerminal(os.Stdout) {
			p.Limit = 50
		}
	}
	return wire.Paging{After: p.After, Limit: p.Limit}
}

func more(next string) {
	if next != "" {
		fmt.Fprintln(os.Stderr, "There is more: add --after="+quote(next))
	}
}
