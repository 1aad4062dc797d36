package directory

import (
	"errors"
	"net"
	"strings"
	"sync/atomic"
	"testing"

	ber "github.com/go-asn1-ber/asn1-ber"
	"github.com/go-ldap/ldap/v3"

	"github.com/keyturn/keyturn/internal/wire"
)

func message(id int64, operation ber.Tag, parts ...*ber.Packet) *ber.Packet {
	whole, body := ber.NewSequence(""), ber.Encode(ber.ClassApplication, ber.TypeConstructed, operation, nil, "")
	for _, part := range parts {
		body.AppendChild(part)
	}
	whole.AppendChild(ber.NewInteger(ber.ClassUniversal, ber.TypePrimitive, ber.TagInteger, id, ""))
	whole.AppendChild(body)
	return whole
}

func text(value string) *ber.Packet {
	return ber.NewString(ber.ClassUniversal, ber.TypePrimitive, ber.TagOctetString, value, "")
}

// endless serves a directory whose every page has one entry with that DN, and promises more. It counts the pages.
func endless(t *testing.T, dn string) (Server, *atomic.Int64) {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = listener.Close() })
	pages := new(atomic.Int64)
	serve := func(conn net.Conn) {
		defer func() { _ = conn.Close() }()
		for request, err := ber.ReadPacket(conn); err == nil; request, err = ber.ReadPacket(conn) {
			id, kind := request.Children[0].Value.(int64), request.Children[1].Tag
			success := []*ber.Packet{ber.NewInteger(ber.ClassUniversal, ber.TypePrimitive, ber.TagEnumerated, 0, ""), text(""), text("")}
			if kind == ldap.ApplicationBindRequest {
				_, _ = conn.Write(message(id, ldap.ApplicationBindResponse, success...).Bytes())
				continue
			}
			done := message(id, ldap.ApplicationSearchResultDone, success...)
			if len(request.Children) > 2 { // it asks for a page
				pages.Add(1)
				_, _ = conn.Write(message(id, ldap.ApplicationSearchResultEntry, text(dn), ber.NewSequence("")).Bytes())
				controls := ber.Encode(ber.ClassContext, ber.TypeConstructed, 0, nil, "")
				controls.AppendChild((&ldap.ControlPaging{Cookie: []byte("more")}).Encode())
				done.AppendChild(controls)
			}
			_, _ = conn.Write(done.Bytes())
		}
	}
	go func() {
		for conn, err := listener.Accept(); err == nil; conn, err = listener.Accept() {
			go serve(conn)
		}
	}()
	return Server{URL: "ldap://" + listener.Addr().String(), DirectorySettings: wire.DirectorySettings{BaseDN: "dc=org"}}, pages
}

func TestAllPagesOfASearchShareOneLimit(t *testing.T) {
	for size, want := range map[int]int64{10: 401, 100 << 10: 6, 600 << 10: 1} {
		server, pages := endless(t, "cn="+strings.Repeat("a", size))
		c, err := server.Open(t.Context())
		if err != nil {
			t.Fatal(err)
		}
		for round := range int64(2) { // the connection still serves
			if _, err := c.Groups(&Entry{DN: "uid=ada"}, 200); !errors.Is(err, ErrTooMuch) || pages.Load() != (round+1)*want {
				t.Errorf("entries of %d bytes: got %v after %d pages in all, want ErrTooMuch after each %d", size, err, pages.Load(), want)
			}
		}
		c.Close()
	}
}
