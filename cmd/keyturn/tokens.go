package main

import (
	"encoding/json"
	"maps"
	"net/http"
	"slices"

	"github.com/keyturn/keyturn/sessions"
)

type tokensCmd struct {
	Inspect tokensInspect `cmd:"" help:"Decode the token on stdin, and say why it would be refused."`
	Revoke  tokensRevoke  `cmd:"" help:"Void the access token on stdin, or end the refresh token's session."`
}

type tokensInspect struct{}

func (tokensInspect) Run(s *shell) error {
	token, err := readSecret("Token")
	if err != nil {
		return err
	}
	var report struct {
		Valid          bool
		Reason         string
		Header, Claims map[string]json.RawMessage
		Session        *sessions.Session
	}
	if err := s.call(http.MethodPost, "/tokens/inspect", object{"token": token}, &report); err != nil {
		return err
	}
	return s.show(func() {
		var pairs []any
		for _, part := range []map[string]json.RawMessage{report.Header, report.Claims} {
			for _, name := range slices.Sorted(maps.Keys(part)) {
				pairs = append(pairs, name, string(part[name]))
			}
		}
		if session := report.Session; session != nil {
			pairs = []any{"session", session.ID, "client", session.ClientID, "scope", session.Scope, "expires", moment(session.ExpiresAt)}
		}
		fields(pairs...)
		switch {
		case !report.Valid:
			printf("Refused: %s.\n", report.Reason)
		case report.Claims["cnf"] != nil:
			printf("Valid for its audience, but only from the holder that cnf names.\n")
		default:
			printf("Valid.\n")
		}
	})
}

type tokensRevoke struct{}

func (tokensRevoke) Run(s *shell) error {
	token, err := readSecret("Token")
	if err != nil {
		return err
	}
	return s.do(http.MethodPost, "/tokens/revoke", object{"token": token}, "The token is void.")
}
