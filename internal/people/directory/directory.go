// Package directory reads users and their groups from LDAP and Active Directory, and checks a password by binding. It writes nothing there.
package directory

import (
	"cmp"
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"net"
	"net/url"
	"slices"
	"strings"
	"time"

	ber "github.com/go-asn1-ber/asn1-ber"
	"github.com/go-ldap/ldap/v3"

	"github.com/keyturn/keyturn/internal/base/fetch"
	"github.com/keyturn/keyturn/internal/wire"
)

// maxAnswer bounds all pages of a search together. Decoding can take over 200 times as much memory.
const maxAnswer = 512 << 10

func init() { ber.MaxPacketLengthBytes, ber.MaxNestingDepth = maxAnswer, 32 } // or one length in an answer could claim 2 GiB

// ErrTooMuch is the error for an entry, or for a user's groups, of which there is more than is read. The connection can still be used.
var ErrTooMuch = errors.New("the answer is larger than the limit of 512 KiB, or has too many groups")

// Server says how to reach a directory.
type Server struct {
	wire.DirectorySettings
	URL, CA, Password string
}

// Conn is a connection that is bound as the service account. It is for one goroutine.
type Conn struct {
	Server
	socket *fetch.Conn
	ldap   *ldap.Conn
	// active is set for Active Directory, and for Samba as that.
	active bool
}

// Dial connects over TLS, which only a directory on loopback may do without. An ldap:// URL gets it by StartTLS.
func (s Server) Dial(ctx context.Context) (*Conn, error) {
	u, _ := url.Parse(s.URL) // checked by Check
	config, secure := fetch.TLS(s.CA), u.Scheme == "ldaps"
	config.ServerName = u.Hostname()
	ctx, cancel := context.WithTimeout(ctx, fetch.Timeout)
	defer cancel()
	socket, err := new(net.Dialer).DialContext(ctx, "tcp", net.JoinHostPort(u.Hostname(), cmp.Or(u.Port(), map[bool]string{true: "636", false: "389"}[secure])))
	if err != nil {
		return nil, err
	}
	c := &Conn{Server: s, socket: &fetch.Conn{Conn: socket, Limit: maxAnswer}}
	socket = c.socket
	if secure {
		encrypted := tls.Client(socket, config)
		if err := encrypted.HandshakeContext(ctx); err != nil {
			return nil, errors.Join(fmt.Errorf("TLS: %w", err), socket.Close())
		}
		socket = encrypted
	}
	c.ldap = ldap.NewConn(socket, secure)
	c.ldap.SetTimeout(fetch.Timeout)
	c.ldap.Start()
	if s.needsStartTLS(u) {
		if err := c.timed(func() error { return c.ldap.StartTLS(config) }); err != nil {
			c.Close()
			return nil, fmt.Errorf("StartTLS: %w", err)
		}
	}
	return c, nil
}

func (s Server) needsStartTLS(u *url.URL) bool {
	return u.Scheme != "ldaps" && (!fetch.IsLoopback(u) || s.CA != "")
}

// timed bounds one exchange. The library's own timeout covers neither a handshake nor a write.
func (c *Conn) timed(exchange func() error) error {
	c.socket.Reset()
	return c.goOn(exchange)
}

// goOn is timed for an exchange whose answer counts together with the last one's.
func (c *Conn) goOn(exchange func() error) error {
	_ = c.socket.SetDeadline(time.Now().Add(fetch.Timeout)) // if it fails, so does the exchange
	defer func() { _ = c.socket.SetDeadline(time.Time{}) }()
	return exchange()
}

// Close ends the connection.
func (c *Conn) Close() { _, _ = c.socket.Close(), c.ldap.Close() }

// Login binds as the service account, if there is one, and finds out which kind of directory this is.
func (c *Conn) Login() error {
	if err := c.rebind(); err != nil {
		return err
	}
	var root []*ldap.Entry
	err := c.timed(func() error {
		result, err := c.ldap.Search(&ldap.SearchRequest{Scope: ldap.ScopeBaseObject, Filter: "(objectClass=*)", Attributes: []string{"supportedCapabilities"}})
		if err == nil {
			root = result.Entries
		}
		return err
	})
	c.active = len(root) == 1 && slices.Contains(root[0].GetEqualFoldAttributeValues("supportedCapabilities"), "1.2.840.113556.1.4.800")
	if ldap.IsErrorAnyOf(err, ldap.LDAPResultNoSuchObject, ldap.LDAPResultInsufficientAccessRights) { // Active Directory never hides it
		return nil
	}
	return err
}

func (c *Conn) rebind() error {
	return c.timed(func() error {
		if c.BindDN == "" {
			return c.ldap.UnauthenticatedBind("")
		}
		return fetch.Withhold(c.ldap.Bind(c.BindDN, c.Password), c.Password)
	})
}

// Open is Dial and Login.
func (s Server) Open(ctx context.Context) (*Conn, error) {
	c, err := s.Dial(ctx)
	if err != nil {
		return nil, err
	}
	if err := c.Login(); err != nil {
		c.Close()
		return nil, fmt.Errorf("binding as the service account: %w", err)
	}
	return c, nil
}

// Verify reports whether password is an entry's. An empty one is never sent, since servers take it for an anonymous bind and say yes (RFC 4513, 5.1.2).
func (c *Conn) Verify(e *Entry, password string) (bool, error) {
	if password == "" || password[0] == 0 || e.Disabled { // some servers end a password at its first zero
		return false, nil
	}
	var bound *ldap.SimpleBindResult
	var controls []ldap.Control
	if e.reset { // only then, since some servers answer with a control that cannot be decoded, which fails the bind
		controls = append(controls, ldap.NewControlBeheraPasswordPolicy())
	}
	err := c.timed(func() (err error) {
		bound, err = c.ldap.SimpleBind(ldap.NewSimpleBindRequest(e.DN, password, controls))
		return fetch.Withhold(err, password)
	})
	if ldap.IsErrorAnyOf(err, ldap.LDAPResultInvalidCredentials, ldap.LDAPResultInappropriateAuthentication) {
		return false, nil
	} else if err != nil {
		return false, err
	}
	policy, _ := ldap.FindControl(bound.Controls, ldap.ControlTypeBeheraPasswordPolicy).(*ldap.ControlBeheraPasswordPolicy)
	e.MustChange = policy != nil && policy.Error == ldap.BeheraChangeAfterReset
	return true, c.rebind()
}

// Check refuses settings that cannot work.
func (s Server) Check() error {
	u, err := url.Parse(s.URL)
	if err != nil || (u.Scheme != "ldap" && u.Scheme != "ldaps") || u.Hostname() == "" || strings.TrimSuffix(s.URL, "/") != u.Scheme+"://"+u.Host {
		return errors.New("the URL must be ldaps://HOST or ldap://HOST, with a port if need be")
	}
	if s.BaseDN == "" {
		return errors.New("a directory needs a base DN, such as dc=example,dc=org")
	}
	for _, dn := range []string{s.BaseDN, s.GroupBaseDN} {
		if _, err := ldap.ParseDN(dn); err != nil {
			return fmt.Errorf("%.100q is not a DN such as ou=people,dc=example,dc=org", dn)
		}
	}
	for _, filter := range []string{s.UserFilter, s.GroupFilter} {
		if _, err := ldap.CompileFilter(fill(filter, "x")); filter != "" && err != nil {
			return fmt.Errorf("%.100q is not an LDAP filter such as (objectClass=person)", filter)
		}
	}
	if noWildcard.MatchString(s.UserFilter) {
		return errors.New("the user filter may have its placeholder only after a plain =, since a * must be able to stand for it")
	}
	if placeholder.MatchString(s.GroupFilter) {
		return errors.New("the group filter takes no placeholder: a user's groups are found by their members")
	}
	if !attributeName.MatchString(s.UsernameAttribute) {
		return fmt.Errorf("%.100q is not the name of an attribute", s.UsernameAttribute)
	}
	return nil
}
