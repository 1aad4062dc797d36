package admin

import (
	"encoding/base64"
	"encoding/json"
	"net/http"
	"strings"

	"github.com/keyturn/keyturn/internal/refusal"
	"github.com/keyturn/keyturn/internal/tokens"
	"github.com/keyturn/keyturn/issuer/internal/web"
	"github.com/keyturn/keyturn/sessions"
)

// readToken takes the token as people paste it: with or without its scheme or quotes.
func readToken(c *web.Call) (string, error) {
	var body struct {
		Token string `json:"token"`
	}
	if err := c.ReadExactJSON(&body); err != nil {
		return "", err
	}
	words := strings.Fields(body.Token)
	if len(words) == 0 {
		return "", refusal.Invalidf("the token is missing")
	}
	return strings.Trim(words[len(words)-1], `"'`), nil
}

// InspectToken decodes a token, and says why it would be refused.
func InspectToken(c *web.Call) error {
	token, err := readToken(c)
	if err != nil {
		return err
	}
	var report struct {
		Valid   bool              `json:"valid"`
		Code    string            `json:"code,omitempty"`
		Reason  string            `json:"reason,omitempty"`
		Header  json.RawMessage   `json:"header,omitempty"`
		Claims  json.RawMessage   `json:"claims,omitempty"`
		Session *sessions.Session `json:"session,omitempty"`
	}
	if sessions.IsToken(token) {
		var login *sessions.Login
		if login, err = c.Node.Sessions.Peek(token, sessions.AnyClient); err == nil {
			report.Session = &login.Session
		}
	} else {
		parts := strings.SplitN(token+"..", ".", 3)
		report.Header, report.Claims = object(parts[0]), object(parts[1])
		if _, err = c.Node.Mint.Check(c.Ctx(), token, c.Now); err != nil {
			err = tokens.Refuse(err)
		}
	}
	if e := refusal.As(err); e != nil {
		report.Code, report.Reason = e.Code, e.Message
	} else if err != nil {
		return err
	}
	if report.Valid = err == nil; report.Code == "token_reused" {
		report.Reason = "it was spent before the grace, so presenting it would end its session"
	}
	return c.Reply(http.StatusOK, report)
}

// object decodes one part of a JWT, or returns nil.
func object(part string) json.RawMessage {
	text, _ := base64.RawURLEncoding.DecodeString(part)
	if json.Unmarshal(text, new(map[string]json.RawMessage)) != nil {
		return nil
	}
	return []byte(strings.ToValidUTF8(string(text), "?"))
}

// RevokeToken voids an access token, or ends a refresh token's session.
func RevokeToken(c *web.Call) error {
	token, err := readToken(c)
	if err != nil {
		return err
	}
	err = c.Node.Grants.Revoke(c.Ctx(), token, sessions.AnyClient, c.Now)
	switch e := refusal.As(err); {
	case e != nil && e.Code == "token_invalid": // the caller's own token is good, so this is no 401
		return refusal.Invalidf("nothing was revoked: %s", e.Message)
	case e != nil && e.Kind == refusal.Unauthenticated:
		err = nil
	}
	return c.Done(err)
}
