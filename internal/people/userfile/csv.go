package userfile

import (
	"bytes"
	"encoding/csv"
	"errors"
	"fmt"
	"io"
	"regexp"
	"slices"
	"strings"

	"github.com/keyturn/keyturn/internal/base/refusal"
)

func newCSV(text io.Reader, separator rune) *csv.Reader {
	table := csv.NewReader(text)
	table.Comma, table.FieldsPerRecord = separator, -1
	table.TrimLeadingSpace = separator != '\t' // with tabs, trimming would swallow empty cells
	return table
}

var preamble = regexp.MustCompile("^((\\s*(#|//|/\\*|```).*\n)+\\s*[[{]|(.*\n){1,3}[[{\\s]*\\{\\s*\")")

func (r *reader) readCSV(head []byte) error {
	h := r.findHeader(head)
	if h.known == 0 && preamble.Match(head) {
		return refusal.Invalidf("the JSON follows a title, a comment or a Markdown fence, which JSON does not allow").WithHint("remove the lines before it")
	} else if h.known == 0 {
		return refusal.Invalidf("the file is not JSON, nor CSV with a header that has a username or email column").
			WithHint("begin a CSV file with a line such as: username,email,password_hash")
	}
	if err := r.readHeader(&h); err != nil {
		return err
	}
	_, _ = r.text.Discard(h.offset) // it is buffered
	m := &lineTracker{Reader: r.text, line: h.line}
	table := newCSV(m, h.separator)
	for {
		m.advance(table.InputOffset())
		cells, err := table.Read()
		malformed, isMalformed := errors.AsType[*csv.ParseError](err)
		switch {
		case errors.Is(err, io.EOF):
			return nil
		case m.ahead.Len() > maxRowBytes:
			return brokenError{m.nextLine(), errTooLong.Error()}
		case isMalformed:
			reason := "a quote is out of place; put the whole cell in quotes, and double those within it"
			if malformed.Line > malformed.StartLine {
				reason = fmt.Sprintf("a quote is not closed, so that all up to line %d was left out", h.line-1+malformed.Line)
			}
			err = r.bad(h.line-1+malformed.StartLine, errors.New(reason))
		case err == nil:
			line, _ := table.FieldPos(0)
			err = r.csvRow(&h, h.line-1+line, cells, m.ahead.Bytes()[:table.InputOffset()-m.offset])
		}
		if err != nil {
			return err
		}
	}
}

func (r *reader) csvRow(h *header, line int, cells []string, raw []byte) error {
	width := len(cells)
	for width > 0 && strings.Trim(cells[width-1], " \t\u00a0\x1a") == "" { // DOS ends a file with Ctrl-Z
		width--
	}
	if width == 0 || h.repeatedBy(cells) {
		return nil
	}
	// Some programs leave out empty cells at the end, so a short row is allowed, unless
	// it lacks a column with the password or the blocked state.
	missing := h.meanings[min(len(cells), len(h.names)):]
	vital := func(m meaning) bool {
		return len(cells) == 1 || m.field.bars() || slices.Contains([]field{password, passwordHash, plainPassword, customHash, credentials}, m.field)
	}
	if width > len(h.names) {
		return r.bad(line, fmt.Errorf("the row has %d cells and the header %d; a cell that holds %q needs quotes", len(cells), len(h.names), h.separator))
	} else if slices.ContainsFunc(missing, vital) {
		return r.bad(line, fmt.Errorf("the row has only %d of the header's %d cells", len(cells), len(h.names)))
	}
	var rec record
	unescape := h.escaping(cells)
	for i, cell := range cells[:min(len(cells), len(h.names))] {
		m, name, value := h.meanings[i], strings.TrimSpace(h.names[i]), strings.TrimSpace(cell)
		if slices.Contains(noValue, value) {
			value = ""
		} else if (m.field == password || m.field == plainPassword) && bytes.Contains(raw, []byte(`"`+strings.ReplaceAll(cell, `"`, `""`)+`"`)) {
			value = cell // a quoted password keeps its spaces
		}
		if name == "" {
			if name = fmt.Sprintf("column %d", i+1); value != "" {
				r.ignore(name)
			}
			m = r.meaningOf(name)
		}
		r.put(&rec, name, m, unescape(value))
	}
	return r.user(line, &rec)
}

// noValue is how databases, programs and spreadsheets write an empty cell. "Null" and "Nil" are left out, since they are people's names.
var noValue = strings.Fields(`NULL null \N (NULL) (null) [NULL] [null] <null> None NaN <NA> #N/A undefined`)

// escaping returns a function that removes escaping apostrophes from a row's cells. Auth0 puts one before
// each text, so that no spreadsheet runs it as a formula. A name may really begin with an apostrophe, so
// only the ID or the e-mail address shows whether the row is escaped.
func (h *header) escaping(cells []string) func(string) string {
	for i, cell := range cells[:min(len(cells), len(h.names))] {
		if f, bare := h.meanings[i].field, strings.TrimSpace(cell); (f == id || f == email) && len(bare) > 1 && bare[0] == '\'' {
			return func(text string) string {
				text, escaped := strings.CutPrefix(text, "'")
				if escaped && strings.HasSuffix(bare, "'") { // quoted as in SQL
					return strings.ReplaceAll(strings.TrimSuffix(text, "'"), "''", "'")
				}
				return text
			}
		}
	}
	return func(text string) string { return text }
}
