package seal

import (
	"bytes"
	"cmp"
	"context"
	"crypto/tls"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"os"
	"strings"

	"github.com/keyturn/keyturn/internal/base/fetch"
	"github.com/keyturn/keyturn/internal/base/keyfile"
	"github.com/keyturn/keyturn/internal/base/refusal"
	"github.com/keyturn/keyturn/internal/base/textfile"
)

func vaultSetting(name string) string { return textfile.Unquote(os.Getenv("VAULT_" + name)) }

// callVault posts to Vault's HTTP API, and returns the data of its answer. The official client would add more than a MiB to
// every node's memory for this one call. The variables are read each time, since an agent may have put a new token in the file.
func callVault(ctx context.Context, path string, body any) (map[string]any, error) {
	base, err := url.Parse(vaultSetting("ADDR"))
	if err != nil || (base.Scheme != "https" && base.Scheme != "http") || base.Host == "" {
		return nil, refusal.Invalidf("--transit-key needs VAULT_ADDR, such as https://vault.example.org:8200")
	}
	token, err := textfile.Variable("VAULT_TOKEN")
	client, unfit := vaultClient(base)
	if err = errors.Join(err, unfit); err != nil {
		return nil, err
	}
	text, _ := json.Marshal(body) // of strings
	request, err := http.NewRequestWithContext(ctx, http.MethodPost, base.JoinPath("v1", path).String(), bytes.NewReader(text))
	if err != nil {
		return nil, err
	}
	token = textfile.Unquote(token)
	for name, value := range map[string]string{"X-Vault-Token": token, "X-Vault-Namespace": vaultSetting("NAMESPACE"), "X-Vault-Request": "true"} {
		if value != "" { // behind an agent, the token may be the agent's to add
			request.Header.Set(name, value)
		}
	}
	response, err := client.Do(request)
	if err != nil {
		return nil, err
	}
	defer func() { _ = response.Body.Close() }()
	var answer struct {
		Data   map[string]any
		Errors []string
	}
	text, _ = io.ReadAll(io.LimitReader(response.Body, headSize+1))
	_ = json.Unmarshal(text, &answer) // a proxy's own page has neither
	if response.StatusCode == http.StatusOK && len(text) > headSize {
		return nil, fmt.Errorf("its answer is larger than the limit of %d KiB", headSize>>10)
	} else if response.StatusCode == http.StatusOK {
		return answer.Data, nil
	}
	if token == "" && response.StatusCode == http.StatusForbidden {
		answer.Errors = append(answer.Errors, "there is no token in VAULT_TOKEN or VAULT_TOKEN_FILE")
	}
	return nil, fmt.Errorf("%d %s", response.StatusCode, strings.Join(answer.Errors, "; "))
}

// vaultClient follows one redirect, as from a standby to the active server, but never from https to http.
func vaultClient(base *url.URL) (*http.Client, error) {
	config := &tls.Config{MinVersion: tls.VersionTLS12}
	if file := vaultSetting("CACERT"); file != "" {
		content, _, unread := textfile.ReadEither(file)
		authorities, err := keyfile.Certificates(content)
		if err = cmp.Or(unread, err); err != nil {
			return nil, errors.New("VAULT_CACERT: " + err.Error())
		}
		config = fetch.TLS(authorities)
	}
	return &http.Client{Timeout: outsideTimeout, Transport: fetch.Transport(config), CheckRedirect: func(next *http.Request, via []*http.Request) error {
		if len(via) > 1 || (base.Scheme == "https" && next.URL.Scheme != "https") {
			return http.ErrUseLastResponse
		}
		return nil
	}}, nil
}
