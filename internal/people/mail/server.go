package mail

import (
	"cmp"
	"context"
	"crypto/tls"
	"encoding/base64"
	"errors"
	"net"
	netmail "net/mail"
	"net/url"
	"regexp"
	"strconv"
	"strings"
	"time"
	"unicode"

	gomail "github.com/wneessen/go-mail"
	"golang.org/x/net/idna"

	"github.com/keyturn/keyturn/internal/base/fetch"
	"github.com/keyturn/keyturn/internal/base/refusal"
)

// timeout bounds the whole of one delivery.
const timeout = 30 * time.Second

// Server is an SMTP server, and how to reach it.
type Server struct {
	host, port, user, password string
	// security is starttls, tls or none.
	security string
	from     *netmail.Address
}

// ParseServer reads the settings. It returns nil if address is empty. Its errors do not quote address, which may hold a password.
func ParseServer(address, password, from string) (*Server, error) {
	if address == "" {
		return nil, nil
	}
	u, err := url.Parse(address)
	if err != nil || (u.Scheme != "smtp" && u.Scheme != "smtps") || u.Hostname() == "" || strings.Trim(u.Path, "/") != "" {
		return nil, errors.New("must be a URL such as smtp://user@mail.example.org:587, or smtps://")
	}
	if _, has := u.User.Password(); has {
		return nil, errors.New("may not hold the password; give that in KEYTURN_SMTP_PASSWORD")
	}
	s := &Server{host: u.Hostname(), port: cmp.Or(u.Port(), "587"), user: u.User.Username(), password: password, security: "starttls"}
	switch {
	case u.Scheme == "smtps" && u.RawQuery == "":
		s.port, s.security = cmp.Or(u.Port(), "465"), "tls"
	case u.Scheme == "smtp" && (u.RawQuery == "tls=none" || u.RawQuery == "tls=starttls"):
		s.security = u.Query().Get("tls")
	case u.RawQuery != "":
		return nil, errors.New("may end only in ?tls=none or ?tls=starttls, and only with smtp://")
	case s.host == "localhost" || net.ParseIP(s.host).IsLoopback():
		s.security = "none"
	}
	if port, err := strconv.ParseUint(s.port, 10, 16); err != nil || port == 0 {
		return nil, errors.New("has a port that is not from 1 to 65535")
	}
	if s.from, err = netmail.ParseAddress(from); err != nil {
		return nil, errors.New("needs --mail-from, such as id@example.org or 'Example <id@example.org>'")
	}
	return s, nil
}

// CheckLogin refuses a user without a password, and the reverse. Only a process that sends needs both.
func (s *Server) CheckLogin() error {
	switch {
	case s != nil && s.user != "" && s.password == "":
		return errors.New("names a user, whose password must be in KEYTURN_SMTP_PASSWORD")
	case s != nil && s.user == "" && s.password != "":
		return errors.New("names no user for KEYTURN_SMTP_PASSWORD, as in smtp://user@mail.example.org")
	}
	return nil
}

// CheckAddress refuses what is plainly no e-mail address.
func CheckAddress(field, address string) error {
	at := strings.LastIndex(address, "@")
	if at < 1 || at == len(address)-1 || strings.ContainsFunc(address, unicode.IsSpace) || strings.ContainsAny(address, "<>,") {
		return refusal.Invalidf("%s is not an e-mail address such as ada@example.org", field)
	}
	return refusal.CheckText(field, address, refusal.MaxName)
}

// recipient spells the domain in ASCII, which every server takes. The address is not parsed, so nothing in it can name another.
func recipient(address string) *netmail.Address {
	at := strings.LastIndex(address, "@") + 1
	if domain, err := idna.Lookup.ToASCII(address[at:]); err == nil {
		address = address[:at] + domain
	}
	return &netmail.Address{Address: address}
}

// deliver hands a message to the server, and returns the server's answer. helo is the name that Keyturn goes by.
func (s *Server) deliver(ctx context.Context, helo string, message *gomail.Msg) (string, error) {
	ctx, cancel := context.WithTimeout(ctx, timeout)
	defer cancel()
	options := []gomail.Option{gomail.WithHELO(helo), gomail.WithTimeout(timeout), gomail.WithTLSPolicy(gomail.NoTLS), gomail.WithoutNoop(),
		gomail.WithDialContextFunc(func(context.Context, string, string) (net.Conn, error) { return s.dial(ctx) })}
	if s.security == "starttls" {
		options = append(options, gomail.WithTLSPolicy(gomail.TLSMandatory))
	}
	if s.user != "" { // the library would prefer NTLM and CRAM-MD5. Whether there is TLS has been settled above
		options = append(options, gomail.WithUsername(s.user), gomail.WithPassword(s.password),
			gomail.WithOpportunisticSMTPAuth(gomail.SMTPAuthPlainNoEnc, gomail.SMTPAuthLoginNoEnc))
	}
	client, err := gomail.NewClient(s.host, options...)
	if err != nil {
		return "", err
	}
	switch err = client.DialAndSendWithContext(ctx, message); {
	case message.IsDelivered(): // whatever failed after that, it must not be sent again
		return message.ServerResponse(), nil
	case errors.Is(ctx.Err(), context.DeadlineExceeded):
		return "", errors.New("no answer within 30 seconds; a port that expects TLS at once, such as 465, needs smtps://")
	}
	if s.password == "" {
		return "", fetch.Withhold(err)
	}
	// A server may repeat a command that it did not understand, so the password is looked for as PLAIN and LOGIN send it too.
	encode := func(text string) string { return base64.RawStdEncoding.EncodeToString([]byte(text)) }
	return "", fetch.Withhold(err, encode("\x00"+s.user+"\x00"+s.password), encode(s.password), s.password)
}

// dial connects, and closes the connection when ctx ends. The library's own context bounds only the dial.
func (s *Server) dial(ctx context.Context) (net.Conn, error) {
	dial := new(net.Dialer).DialContext
	if s.security == "tls" {
		dial = new(tls.Dialer).DialContext
	}
	conn, err := dial(ctx, "tcp", net.JoinHostPort(s.host, s.port))
	if err != nil {
		return nil, err
	}
	context.AfterFunc(ctx, func() { _ = conn.Close() })
	return &fetch.Conn{Conn: conn, Limit: 256 << 10}, nil
}

// hopeless reports whether the server has refused this one mail for good. A refusal of the
// login or the sender is the operator's to mend, so the mail waits for that.
func hopeless(err error) bool {
	refused, ok := errors.AsType[*gomail.SendError](err)
	if !ok || refused.ErrorCode()/100 != 5 {
		return false
	}
	switch text := refused.Error(); refused.Reason {
	case gomail.ErrSMTPRcptTo:
		return strings.Contains(text, "5.1.1 ") || (!aboutSender.MatchString(text) && !aboutLogin.MatchString(text))
	case gomail.ErrSMTPDataClose:
		return !aboutSender.MatchString(text)
	}
	return false
}

// Many servers refuse the sender only at the recipient or after the content, and say only at the
// recipient that they want a login or do not relay (RFC 4954, 6; RFC 3463, 3.8).
var (
	aboutSender = regexp.MustCompile(`(?i)\b(sender|from address|send ?as|not verified)([ ",.]|$)`)
	aboutLogin  = regexp.MustCompile(`(?i)\b(530|5\.7\.\d+|relay(ing)?|authenticat\w+)[ ",]`)
)
