package fetch

import (
	"fmt"
	"net"
	"sync/atomic"
)

// Conn reads at most Limit bytes between two calls of Reset, for a library that would read without end.
type Conn struct {
	net.Conn
	Limit int64
	read  atomic.Int64
}

// Reset begins the count anew.
func (c *Conn) Reset() { c.read.Store(0) }

// Exceeded reports whether reading has failed for the limit.
func (c *Conn) Exceeded() bool { return c.read.Load() > c.Limit }

func (c *Conn) Read(p []byte) (int, error) {
	n, err := c.Conn.Read(p)
	if c.read.Add(int64(n)) > c.Limit {
		return 0, fmt.Errorf("%w is larger than the limit of %d KiB", ErrAnswer, c.Limit>>10)
	}
	return n, err
}
