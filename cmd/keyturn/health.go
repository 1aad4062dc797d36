package main

import (
	"cmp"
	"crypto/tls"
	"fmt"
	"net"
	"net/http"
	"strings"
	"time"
)

type healthCmd struct {
	Listen  string `group:"settings" default:"127.0.0.1:8080" placeholder:"HOST:PORT" help:"Where the server on this machine listens."`
	TLSCert string `group:"settings" placeholder:"FILE" help:"Set if it serves TLS."`
}

func (c healthCmd) Run(s *shell) error {
	client, base := &http.Client{Timeout: 5 * time.Second}, strings.TrimSuffix(s.Server, "/")
	if base == "" {
		host, port, err := net.SplitHostPort(c.Listen)
		if err != nil {
			return usagef("--listen must be an address such as 127.0.0.1:8080")
		}
		if net.ParseIP(host).IsUnspecified() {
			host = ""
		}
		if base = "http://"; c.TLSCert != "" {
			base = "https://"
		}
		base += net.JoinHostPort(cmp.Or(host, "127.0.0.1"), port)
		// The certificate names the issuer and not this address, and the probe sends nothing secret.
		client.Transport = &http.Transport{TLSClientConfig: &tls.Config{InsecureSkipVerify: true}} //nolint:gosec // see above
	}
	response, err := client.Get(base + "/readyz")
	if err != nil {
		return fmt.Errorf("cannot reach the server: %w", err)
	}
	if _ = response.Body.Close(); response.StatusCode != http.StatusOK {
		return fmt.Errorf("%s/readyz answers %s", base, response.Status)
	}
	return s.say(object{"status": "ok"}, "ok")
}
