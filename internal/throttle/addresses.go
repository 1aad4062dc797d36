// Package throttle slows down guessing: per address in each node's memory, and per account in the store.
package throttle

import (
	"maps"
	"net/netip"
	"sync"

	"github.com/keyturn/keyturn/internal/rate"
	"github.com/keyturn/keyturn/internal/refusal"
	"github.com/keyturn/keyturn/internal/when"
)

// Kind is what was guessed. Each has counters of its own, so that the users
// of a backend, mistyping their passwords, do not lock out the backend.
type Kind string

// The kinds.
const (
	Passwords Kind = "failed logins and registrations" //nolint:gosec // a label
	Secrets   Kind = "wrong client credentials"
	Flows     Kind = "device and pushed requests"
	Codes     Kind = "wrong tokens and codes"
)

// maxCounters is a few MiB.
const maxCounters = 30_000

// network is an address, or the /64 of an IPv6 one, all of which one caller may have.
func network(address string) netip.Addr {
	parsed, _ := netip.ParseAddr(address) // callers without an address share a counter
	if parsed.Is6() {
		return netip.PrefixFrom(parsed, 64).Masked().Addr()
	}
	return parsed
}

type source struct {
	kind    Kind
	network netip.Addr
}

type counter struct {
	started when.Time
	count   int64
}

// Addresses counts failures per address on one node.
type Addresses struct {
	Limit rate.Limit

	mu       sync.RWMutex
	counters map[source]counter
}

// Check refuses an address that is at its limit.
func (a *Addresses) Check(kind Kind, address string, now when.Time) error {
	a.mu.RLock()
	defer a.mu.RUnlock()
	if len(a.counters) == 0 {
		return nil
	}
	c := a.counters[source{kind, network(address)}]
	if wait := a.Limit.Wait(c.started, c.count, now); wait > 0 {
		return refusal.TooMany(string(kind)+" from this address", wait)
	}
	return nil
}

// Count counts a failure, and refuses an address that was at its limit already.
func (a *Addresses) Count(kind Kind, address string, now when.Time) error {
	if a.Limit.Off() {
		return nil
	}
	key := source{kind, network(address)}
	a.mu.Lock()
	defer a.mu.Unlock()
	c, known := a.counters[key]
	if wait := a.Limit.Take(&c.started, &c.count, now); wait > 0 {
		return refusal.TooMany(string(kind)+" from this address", wait)
	}
	if !known && len(a.counters) >= maxCounters {
		for victim := range a.counters { // a random one, so that nobody can choose whose
			delete(a.counters, victim)
			break
		}
	}
	if a.counters == nil {
		a.counters = map[source]counter{}
	}
	a.counters[key] = c
	return nil
}

// Forget drops the counters whose period is over.
func (a *Addresses) Forget(now when.Time) {
	a.mu.Lock()
	defer a.mu.Unlock()
	maps.DeleteFunc(a.counters, func(_ source, c counter) bool { return a.Limit.Over(c.started, now) })
}
