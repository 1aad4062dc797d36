package main

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"

	"github.com/keyturn/keyturn/internal/base/keyfile"
	"github.com/keyturn/keyturn/internal/base/textfile"
)

// These read the file that a flag names, for a request's body. A flag that was not given yields nil, and one that is empty clears the setting.

func readJWKS(path *string) (json.RawMessage, error) {
	if path == nil {
		return nil, nil
	} else if *path == "" {
		return json.RawMessage("null"), nil
	}
	text, err := textfile.Read(*path)
	if broken, ok := errors.AsType[*json.SyntaxError](json.Unmarshal(text, new(json.RawMessage))); ok && err == nil {
		err = fmt.Errorf("%s is not JSON, at line %d; it must hold a JWK or a JWKS", *path, 1+bytes.Count(text[:max(broken.Offset-1, 0)], []byte("\n")))
	}
	return text, err
}

func readCA(path *string) (*string, error) {
	if path == nil || *path == "" {
		return path, nil
	}
	content, _, err := textfile.ReadEither(*path)
	if err != nil {
		return nil, err
	}
	certificates, err := keyfile.Certificates(content)
	return &certificates, err
}
