// Package fetch makes the issuer's outgoing HTTP requests. Each has a deadline, follows no redirect, and reads a bounded answer.
package fetch

import (
	"cmp"
	"context"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/url"
	"os"
	"strings"
	"time"

	"github.com/keyturn/keyturn/internal/base/refusal"
)

// Timeout is for a whole request, with the reading of its answer.
const Timeout = 5 * time.Second

// ErrAnswer marks an error about what the host answered, as opposed to one about reaching it.
var ErrAnswer = errors.New("the answer")

// Transport is what every outgoing request is built on. Go lets a dial outlive its request, so that has limits of
// its own. And it allows an answer 10 MiB of headers, which take 150 MiB to hold.
func Transport(config *tls.Config) *http.Transport {
	return &http.Transport{Proxy: http.ProxyFromEnvironment, DialContext: (&net.Dialer{Timeout: 2 * Timeout}).DialContext, TLSClientConfig: config,
		TLSHandshakeTimeout: 2 * Timeout, MaxResponseHeaderBytes: 64 << 10, DisableKeepAlives: true}
}

// usual keeps its connections, for back-channel logout's many notices.
var usual = func() *http.Transport {
	t := Transport(nil)
	t.DisableKeepAlives, t.ForceAttemptHTTP2, t.IdleConnTimeout = false, true, time.Minute
	return t
}()

// Withhold makes an error that may quote all that a host has sent fit for a log: clipped, and without the secrets that the host was given.
func Withhold(err error, secrets ...string) error {
	if err == nil {
		return nil
	}
	text := err.Error()
	for _, secret := range secrets {
		if secret != "" {
			text = strings.ReplaceAll(text, secret, "[withheld]")
		}
	}
	return retold{err, refusal.Clip(text, 1000)}
}

type retold struct {
	cause error
	text  string
}

func (r retold) Error() string { return r.text }
func (r retold) Unwrap() error { return r.cause }

func explain(err error) error {
	if failure, ok := errors.AsType[*url.Error](err); ok {
		err = failure.Err
	}
	if os.IsTimeout(err) {
		return retold{err, "no whole answer came within " + Timeout.String()}
	}
	return Withhold(err)
}

// Client sends requests. Its zero value is for URLs that the operator chose.
type Client struct {
	transport *http.Transport
	// MaxSize is the most bytes in an answer. The default is 256 KiB.
	MaxSize int
}

// Trusting returns a Client that believes only the certificate authorities in a PEM text, or the system's if that is empty.
func Trusting(authorities string) Client {
	if authorities == "" {
		return Client{}
	}
	return Client{transport: Transport(TLS(authorities))}
}

// TLS returns the settings that Trusting connects with.
func TLS(authorities string) *tls.Config {
	config := &tls.Config{MinVersion: tls.VersionTLS12}
	if authorities != "" {
		config.RootCAs = x509.NewCertPool()
		config.RootCAs.AppendCertsFromPEM([]byte(authorities))
	}
	return config
}

// Do sends a request. Its error does not hold the URL, whose query may be a secret.
func (c Client) Do(request *http.Request) (*http.Response, error) {
	client := http.Client{Transport: cmp.Or(c.transport, usual), Timeout: Timeout,
		CheckRedirect: func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse }}
	response, err := client.Do(request) //nolint:gosec // the URL is the operator's, or the transport guards it
	return response, explain(err)
}

// Read sends a request, and returns the answer's status and body.
func (c Client) Read(request *http.Request) (status int, body []byte, err error) {
	response, err := c.Do(request)
	if err != nil {
		return 0, nil, err
	}
	defer func() { _ = response.Body.Close() }()
	limit := c.MaxSize
	if limit == 0 {
		limit = 256 << 10
	}
	if body, err = io.ReadAll(io.LimitReader(response.Body, int64(limit)+1)); len(body) > limit {
		err = fmt.Errorf("%w is larger than the limit of %d KiB", ErrAnswer, limit>>10)
	}
	return response.StatusCode, body, explain(err)
}

// JSON returns the body of a GET that is answered with 200. It sends bearer as a token, unless that is empty.
func (c Client) JSON(ctx context.Context, address, bearer string) ([]byte, error) {
	request, err := http.NewRequestWithContext(ctx, http.MethodGet, address, nil)
	if err != nil {
		return nil, errors.New("the URL is malformed")
	}
	if request.Header.Set("Accept", "application/json, */*;q=0.8"); bearer != "" {
		request.Header.Set("Authorization", "Bearer "+bearer)
	}
	status, body, err := c.Read(request)
	if status != 0 && status != http.StatusOK {
		return nil, fmt.Errorf("%w is %d, and not 200", ErrAnswer, status)
	}
	return body, err
}

// IsLoopback reports whether a URL names this machine.
func IsLoopback(u *url.URL) bool {
	host := u.Hostname()
	return host == "127.0.0.1" || host == "::1" || host == "localhost"
}

// IsSecure reports whether address is an https URL, or http on loopback, without a user name.
func IsSecure(address string) bool {
	u, err := url.Parse(address)
	return err == nil && u.Hostname() != "" && u.User == nil && (u.Scheme == "https" || (u.Scheme == "http" && IsLoopback(u)))
}
