package seal

import (
	"encoding/pem"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"strings"
	"testing"
)

// The transit engine itself is tested against a real Vault, in test/recipes.
func TestVaultIsReachedAsItsVariablesSay(t *testing.T) {
	plain := httptest.NewServer(http.HandlerFunc(func(http.ResponseWriter, *http.Request) { t.Error("the token was sent over http") }))
	defer plain.Close()
	server := httptest.NewTLSServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		switch r.URL.Path {
		case "/v1/standby":
			http.Redirect(w, r, "/v1/active", http.StatusTemporaryRedirect)
		case "/v1/down":
			http.Redirect(w, r, plain.URL, http.StatusTemporaryRedirect)
		default:
			body, _ := io.ReadAll(r.Body)
			_, _ = fmt.Fprintf(w, `{"data": {"got": %q}}`, r.Header.Get("X-Vault-Token")+" "+r.Header.Get("X-Vault-Namespace")+" "+string(body)) //nolint:gosec // no page
		}
	}))
	defer server.Close()
	authority := filepath.Join(t.TempDir(), "ca.pem")
	if err := os.WriteFile(authority, pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: server.Certificate().Raw}), 0o600); err != nil {
		t.Fatal(err)
	}
	for name, value := range map[string]string{"ADDR": server.URL + "/\n", "TOKEN": `"hvs.x"`, "TOKEN_FILE": "", "NAMESPACE": "team"} {
		t.Setenv("VAULT_"+name, value)
	}
	for _, c := range [][3]string{{"", "active", "certificate"}, {authority, "standby", `got:hvs.x team 1`}, {authority, "down", "307"}} {
		t.Setenv("VAULT_CACERT", c[0])
		if got := fmt.Sprint(callVault(t.Context(), c[1], 1)); !strings.Contains(got, c[2]) {
			t.Errorf("%s: got %s, want %s", c[1], got, c[2])
		}
	}
}
