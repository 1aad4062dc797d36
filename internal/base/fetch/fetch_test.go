package fetch

import (
	"fmt"
	"io"
	"net"
	"net/http"
	"net/http/httptest"
	"net/netip"
	"strings"
	"sync"
	"testing"
	"time"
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

func TestAHostThatStaysSilentIsHungUpOn(t *testing.T) {
	var clients sync.WaitGroup
	for _, client := range []Client{{}, Trusting("any"), ForStrangers([]netip.Prefix{netip.MustParsePrefix("127.0.0.1/32")})} {
		clients.Go(func() {
			host, err := net.Listen("tcp", "127.0.0.1:0")
			if err != nil {
				t.Error(err)
				return
			}
			defer func() { _ = host.Close() }()
			if _, err := client.JSON(t.Context(), "https://"+host.Addr().String(), ""); fmt.Sprint(err) != "no whole answer came within 5s" {
				t.Errorf("got %v", err)
			}
			conn, err := host.Accept()
			if err == nil {
				_ = conn.SetDeadline(time.Now().Add(time.Minute))
				_, err = io.Copy(io.Discard, conn)
			}
			if err != nil {
				t.Errorf("the connection is still open: %v", err)
			}
		})
	}
	clients.Wait()
}
