package directory

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"time"

	"github.com/go-ldap/ldap/v3"

	"github.com/keyturn/keyturn/internal/base/fetch"
)

// query is a search that reads page by page until it has all entries, or enough.
type query struct {
	base       string
	oneLevel   bool
	filter     string
	attributes []string
	enough     func([]*ldap.Entry) bool
}

// search gives no entries with an error, since those could be only some. more is set if it has stopped at enough.
func (c *Conn) search(q query) (entries []*ldap.Entry, more bool, err error) {
	paging := ldap.NewControlPaging(100)
	request := &ldap.SearchRequest{BaseDN: q.base, Scope: ldap.ScopeWholeSubtree, Filter: q.filter, Attributes: q.attributes, Controls: []ldap.Control{paging}}
	if q.oneLevel {
		request.Scope = ldap.ScopeSingleLevel
	}
	c.socket.Reset()
	for page, began := 0, time.Now(); page < 1000 && time.Since(began) < 2*fetch.Timeout; page++ {
		var result *ldap.SearchResult
		err := c.goOn(func() error { result, err = c.ldap.Search(request); return err })
		if ldap.IsErrorWithCode(err, ldap.LDAPResultSizeLimitExceeded) && result != nil && q.enough(append(entries, result.Entries...)) {
			return append(entries, result.Entries...), true, nil
		} else if err != nil {
			return nil, false, c.afterFailure(err)
		}
		next, _ := ldap.FindControl(result.Controls, ldap.ControlTypePaging).(*ldap.ControlPaging)
		if entries, more = append(entries, result.Entries...), next != nil && len(next.Cookie) > 0; !more || q.enough(entries) {
			return entries, more, nil
		}
		paging.SetCookie(next.Cookie)
	}
	return nil, false, errors.New("the pages of a search do not end")
}

// afterFailure connects anew if an answer was too large, which ends a connection. One user's entry must not keep the others' from being read.
func (c *Conn) afterFailure(err error) error {
	if cause := fmt.Sprint(err, c.ldap.GetLastError()); !c.socket.Exceeded() && !strings.Contains(cause, "greater than maximum") { // package ber has no such error value
		return err
	}
	c.Close()
	fresh, err := c.Open(context.Background())
	if err != nil {
		return err
	}
	*c = *fresh
	return ErrTooMuch
}
