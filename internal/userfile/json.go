package userfile

import (
	"bufio"
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"maps"
	"regexp"
	"slices"
	"strings"
	"unicode/utf8"

	"github.com/keyturn/keyturn/internal/refusal"
)

type object = map[string]json.RawMessage

var usersKey = regexp.MustCompile(`(?i)"users"\s*:`)

// readJSON picks the shape by the start of the file.
func (r *reader) readJSON(start []byte) error {
	if start[0] == '[' && bytes.Contains(start, []byte(`"accessTokenLifespan"`)) {
		return refusal.Invalidf("the file is a list of Keycloak realms").WithHint("export one, with: kc.sh export --realm NAME --file FILE")
	}
	lines := bytes.SplitN(start, []byte("\n"), 20)
	// The first rows may be bad ones, so a later one may decide, unless it stands in a list.
	if start[0] == '[' || usersKey.Match(start) {
		lines = lines[:1]
	}
	if slices.ContainsFunc(lines, func(line []byte) bool { return bytes.HasPrefix(line, []byte("{")) && json.Valid(line) && isUser(line) }) {
		return r.readLines()
	}
	return r.readDocuments(isUser(start))
}

// isUser reports whether text begins with a whole object that is one user, and does not hold a list of them.
func isUser(text []byte) (named bool) {
	var members object
	if json.NewDecoder(bytes.NewReader(text)).Decode(&members) != nil {
		return false
	}
	for name := range members {
		if strings.EqualFold(name, "users") {
			return false
		}
		named = named || fieldNamed(name) == username || fieldNamed(name) == email
	}
	return named
}

// readLines reads JSON Lines, where a malformed row spoils no other.
func (r *reader) readLines() error {
	source := &meter{Reader: r.text} // a Scanner would hand on the half line before a read error
	lines := bufio.NewReader(source)
	for line := 1; ; line++ {
		text, err := lines.ReadBytes('\n')
		source.advance(source.offset + int64(len(text)))
		if errors.Is(err, errTooLong) {
			return brokenError{line, err.Error()}
		} else if err != nil && err != io.EOF {
			return err
		}
		if text = bytes.Trim(text, " \t\n\x1a\ufeff"); len(text) > 0 {
			if err := r.jsonRow(line, text); err != nil {
				return err
			}
		}
		if err != nil {
			return nil //nolint:nilerr // the end of the file
		}
	}
}

func (r *reader) jsonRow(line int, text []byte) error {
	if !utf8.Valid(text) { // the decoder would mend it in silence
		return r.bad(line, errNotUTF8)
	}
	var members object
	if json.Unmarshal(text, &members) != nil || members == nil {
		return r.bad(line, errors.New("the row is not a JSON object, or has a stray or missing comma or quote"))
	}
	var rec record
	var givenBy [fieldCount]string
	for _, name := range slices.Sorted(maps.Keys(members)) {
		f, value := fieldNamed(name), string(members[name])
		switch {
		case slices.Contains([]string{"null", `""`, "[]", "{}"}, strings.ReplaceAll(value[:min(len(value), 5)], " ", "")):
			continue
		case f == unknown:
			r.ignore(name)
			continue
		case givenBy[f] != "":
			return r.bad(line, fmt.Errorf("the fields %.40q and %.40q mean the same", givenBy[f], name))
		case value[0] == '"':
			_ = json.Unmarshal(members[name], &value) // it has been parsed once
		case (value[0] == '[' || value[0] == '{') && f != roles && f != claims && f != credentials && f != id:
			return r.bad(line, fmt.Errorf("the field %.40q is a list or an object, where one value belongs", name))
		case (value == "true" || value == "false") && f != emailVerified && f != blocked && f != enabled:
			return r.bad(line, fmt.Errorf("the field %.40q is true or false, where text belongs", name))
		}
		rec[f], givenBy[f] = value, name
	}
	return r.user(line, &rec)
}
