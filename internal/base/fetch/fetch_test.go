package fetch

import (
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"
)

func TestHeadersAreBoundedAndAnErrorQuotesLittleOfThem(t *testing.T) {
	for headers, want := range map[string]string{
		strings.Repeat("A: b\r\n", 20_000):   "exceeded 65536 bytes",
		strings.Repeat("a", 50_000) + "\r\n": "malformed",
	} {
		host := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
			conn, _, _ := http.NewResponseController(w).Hijack()
			_, _ = io.WriteString(conn, "HTTP/1.1 200 OK\r\n"+headers+"\r\n{}")
			_ = conn.Close()
		}))
		for _, client := range []Client{{}, Trusting("any")} {
			_, err := client.JSON(t.Context(), host.URL, "")
			if said := fmt.Sprint(err); !strings.Contains(said, want) || len(said) > 1000 {
				t.Errorf("got %d bytes, %.200q; want %q", len(said), said, want)
			}
		}
		host.Close()
	}
}
