package mail

import (
	"bufio"
	"cmp"
	"crypto/tls"
	"encoding/pem"
	"fmt"
	"io"
	"net"
	"net/http/httptest"
	"os"
	"path/filepath"
	"runtime"
	"strings"
	"sync/atomic"
	"testing"

	gomail "github.com/wneessen/go-mail"

	"github.com/keyturn/keyturn/test/mailbox"
)

func TestSettingsAreReadOrRefusedByName(t *testing.T) {
	for address, want := range map[string]string{
		"smtp://mail.example.org":                      "mail.example.org 587 starttls ",
		"smtp://id@example.org@mail.example.org:2525/": "mail.example.org 2525 starttls id@example.org",
		"smtp://mail.example.org:25?tls=none":          "mail.example.org 25 none ",
		"smtps://mail.example.org":                     "mail.example.org 465 tls ",
		"smtp://[::1]:1025":                            "::1 1025 none ",
		"smtp://localhost?tls=starttls":                "localhost 587 starttls ",
		"mail.example.org:587":                         "must be a URL",
		"smtp://id:hunter2@mail.example.org":           "KEYTURN_SMTP_PASSWORD",
		"smtp://id:hunter2%@mail.example.org":          "must be a URL",
		"smtps://mail.example.org?tls=none":            "may end only",
		"smtp://mail.example.org?tls=off":              "may end only",
		"smtp://mail.example.org:70000":                "port",
	} {
		s, err := ParseServer(address, "", "Example <id@example.org>")
		if err != nil && (!strings.Contains(err.Error(), want) || strings.Contains(err.Error(), "hunter2")) {
			t.Errorf("%s: got %v, want %s", address, err, want)
		} else if err == nil && strings.Join([]string{s.host, s.port, s.security, s.user}, " ") != want {
			t.Errorf("%s: got %+v, want %s", address, s, want)
		}
	}
	if _, err := ParseServer("smtp://mail.example.org", "", ""); err == nil || !strings.Contains(err.Error(), "--mail-from") {
		t.Errorf("without a sender: %v", err)
	}
}

func TestMailGoesOnlyOverTheTLSThatWasAskedFor(t *testing.T) {
	if runtime.GOOS != "linux" {
		t.Skip("SSL_CERT_FILE names the roots only on Linux")
	}
	issued := httptest.NewTLSServer(nil) // for its certificate, which names 127.0.0.1 and not localhost
	issued.Close()
	roots := filepath.Join(t.TempDir(), "roots.pem")
	if err := os.WriteFile(roots, pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: issued.Certificate().Raw}), 0o600); err != nil {
		t.Fatal(err)
	}
	t.Setenv("SSL_CERT_FILE", roots)
	config := &tls.Config{Certificates: issued.TLS.Certificates, MinVersion: tls.VersionTLS12}
	plain, offering, implicit := mailbox.New(t, nil, false), mailbox.New(t, config, false), mailbox.New(t, config, true)
	byName := func(box *mailbox.Box) string { return strings.Replace(box.Address, "127.0.0.1", "localhost", 1) }

	for _, c := range []struct {
		box                        *mailbox.Box
		address, password, refusal string
	}{
		{plain, "smtp://id@" + plain.Address, mailbox.Password, ""},
		{offering, "smtp://id@" + offering.Address + "?tls=starttls", mailbox.Password, ""},
		{implicit, "smtps://id@" + implicit.Address, mailbox.Password, ""},
		{plain, "smtp://id@" + plain.Address + "?tls=starttls", mailbox.Password, "does not support STARTTLS"},
		{offering, "smtp://id@" + byName(offering) + "?tls=starttls", mailbox.Password, "certificate"},
		{implicit, "smtps://id@" + byName(implicit), mailbox.Password, "certificate"},
		{plain, "smtp://id@" + plain.Address, "another", "535"},
	} {
		server, err := ParseServer(c.address, c.password, "id@example.org")
		if err != nil {
			t.Fatal(err)
		}
		o := &Outbox{Server: server, Site: "Example", Host: "127.0.0.1"}
		answer, err := o.deliver(t.Context(), "one", Letter{Kind: Notice, To: "ada@bücher.example", Account: "<b>ada</b>", Text: "News."}, 1)
		if c.refusal != "" {
			if err == nil || !strings.Contains(err.Error(), c.refusal) || hopeless(err) || len(c.box.Left()) > 0 {
				t.Errorf("%s: got %v, want %s, and another try", c.address, err, c.refusal)
			}
			continue
		}
		if err != nil || !strings.Contains(answer, "queued") {
			t.Fatalf("%s: %q, %v", c.address, answer, err)
		}
		m := c.box.Take("ada@xn--bcher-kva.example", "has changed")
		if m.TLS != (c.box != plain) || m.User != "id" || m.Helo != "[127.0.0.1]" || m.Header.Get("Message-ID") != "<one@127.0.0.1>" ||
			!strings.Contains(m.Text, "<b>ada</b> at Example. News.") || !strings.Contains(m.HTML, "&lt;b&gt;ada") {
			t.Errorf("%s: got %+v", c.address, m)
		}
	}
}

func TestOnlyARefusalOfTheMailItselfIsFinal(t *testing.T) {
	box := mailbox.New(t, nil, false)
	server, err := ParseServer("smtp://"+box.Address, "", "id@example.org")
	if err != nil {
		t.Fatal(err)
	}
	for _, c := range []struct {
		gate   *atomic.Pointer[func(string) error]
		answer error
		final  bool
	}{
		{&box.Gate, mailbox.Refusal(550, 2, 1, "no such user"), true},
		{&box.Gate, mailbox.Refusal(550, 1, 1, "User unknown in relay recipient table"), true},
		{&box.Gate, mailbox.Refusal(452, 2, 2, "mailbox full"), false},
		{&box.Gate, mailbox.Refusal(554, 7, 1, "access denied"), false},
		{&box.Gate, mailbox.Refusal(550, 0, 0, "relay not permitted"), false},
		{&box.Gate, mailbox.Refusal(530, 0, 0, "say who you are"), false},
		{&box.Gate, mailbox.Refusal(550, 0, 0, "Authentication required"), false},
		{&box.Gate, mailbox.Refusal(550, 1, 0, "Sender address rejected"), false},
		{&box.LastGate, mailbox.Refusal(554, 7, 1, "this looks like spam"), true},
		{&box.LastGate, mailbox.Refusal(550, 7, 60, "no permission to send as this sender"), false},
		{&box.LastGate, mailbox.Refusal(451, 7, 1, "try later"), false},
	} {
		c.gate.Store(new(func(string) error { return c.answer }))
		_, err := (&Outbox{Server: server, Host: "localhost"}).deliver(t.Context(), "one", Letter{Kind: test, To: "relay@example.org"}, 1)
		if c.gate.Store(nil); err == nil || hopeless(err) != c.final {
			t.Errorf("%v: want final to be %t", err, c.final)
		}
	}
}

func TestAServerThatRepeatsACommandGetsNoPasswordIntoAnError(t *testing.T) {
	for _, mechanism := range []string{"PLAIN", "LOGIN"} {
		listener, err := net.Listen("tcp", "127.0.0.1:0")
		if err != nil {
			t.Fatal(err)
		}
		go func() {
			conn, err := listener.Accept()
			if err != nil {
				return
			}
			defer func() { _ = conn.Close() }()
			answers := map[string]string{"EHLO": "250-mail\r\n250 AUTH " + mechanism, "AUTH LOGIN": "334 VXNlcm5hbWU6", "dQ==": "334 UGFzc3dvcmQ6"}
			_, _ = io.WriteString(conn, "220 mail\r\n")
			for lines := bufio.NewScanner(conn); lines.Scan(); {
				_, _ = io.WriteString(conn, cmp.Or(answers[strings.TrimSuffix(lines.Text(), " id")], "500 what is "+lines.Text()+strings.Repeat("?", 5000))+"\r\n")
			}
		}()
		s, _ := ParseServer("smtp://u@"+listener.Addr().String(), "the password", "id@example.org")
		_, err = s.deliver(t.Context(), "id", gomail.NewMsg())
		if said := fmt.Sprint(err); !strings.Contains(said, "[withheld]") || len(said) > 1000 {
			t.Errorf("%s: got %d bytes, %.200q", mechanism, len(said), said)
		}
		_ = listener.Close()
	}
}
