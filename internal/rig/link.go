package rig

import (
	"net"
	"net/url"
	"sync/atomic"
	"testing"
	"time"
)

// Link is a network between a node and its database, which can be slow or go silent.
type Link struct {
	// URL reaches the database through the link.
	URL string
	// Silent makes the link swallow all that is sent, and close nothing. Connections that lose a byte stay dead.
	Silent atomic.Bool
	// Deaf is Silent for the database's answers alone, so that it commits and the node never hears.
	Deaf atomic.Bool
}

// NewLink leads to a database's URL, and delays what is sent to it.
func NewLink(t testing.TB, database string, delay time.Duration) *Link {
	t.Helper()
	target, err := url.Parse(database)
	if err != nil {
		t.Fatal(err)
	}
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = listener.Close() })
	address := target.Host
	target.Host = listener.Addr().String()
	l := &Link{URL: target.String()}
	go func() {
		for {
			near, err := listener.Accept()
			if err != nil {
				return
			}
			far, err := net.Dial("tcp", address)
			if err != nil {
				_ = near.Close()
				continue
			}
			go carry(near, far, delay, l.Silent.Load)
			go carry(far, near, 0, func() bool { return l.Silent.Load() || l.Deaf.Load() })
		}
	}()
	return l
}

func carry(from, to net.Conn, delay time.Duration, lost func() bool) {
	buffer, dead := make([]byte, 32<<10), false
	for {
		n, err := from.Read(buffer)
		if dead = dead || lost(); err != nil {
			if _ = from.Close(); !dead {
				_ = to.Close()
			}
			return
		}
		if time.Sleep(delay); !dead {
			_, _ = to.Write(buffer[:n]) // the other direction notices a failure
		}
	}
}
