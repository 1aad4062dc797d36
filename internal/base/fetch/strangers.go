package fetch

import (
	"errors"
	"net"
	"net/netip"
	"syscall"

	"code.dny.dev/ssrf"
)

var errNotPublic = errors.New("its address is not public, and not in --fetch-allow")

// ForStrangers returns a Client for URLs that anyone may choose. It connects only to public addresses and to those in allowed.
// That is judged as it dials, so a name that resolves differently the second time gains nothing. For the same reason it uses no proxy.
func ForStrangers(allowed []netip.Prefix) Client {
	t, dialer := Transport(nil), net.Dialer{Timeout: Timeout, Control: guard(allowed)}
	t.Proxy, t.DialContext, t.MaxResponseHeaderBytes = nil, dialer.DialContext, 16<<10
	return Client{transport: t}
}

func guard(allowed []netip.Prefix) func(network, address string, _ syscall.RawConn) error {
	public := ssrf.New(ssrf.WithAnyPort(), ssrf.WithAllowedV4Prefixes(allowed...), ssrf.WithAllowedV6Prefixes(allowed...))
	return func(network, address string, _ syscall.RawConn) error {
		if public.Safe(network, address, nil) != nil {
			return errNotPublic
		}
		return nil
	}
}
