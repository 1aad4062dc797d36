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

	"github.com/keyturn/keyturn/internal/refusal"
)

// header is the line that names a table's columns.
type header struct {
	line, offset int
	separator    rune
	names        []string
	fields       []field
	known        int
}

func newCSV(text io.Reader, separator rune) *csv.Reader {
	table := csv.NewReader(text)
	table.Comma, table.FieldsPerRecord = separator, -1
	table.TrimLeadingSpace = separator != '\t' // it would take empty cells for spaces
	return table
}

// findHeader picks the line and the separator that give the most known columns. So it passes over titles and a sep= line.
func findHeader(head []byte) (best header) {
	const within = 50
	line, offset := 0, 0
	for text := range strings.Lines(string(head)) {
		if line++; line > within {
			break
		}
		for _, separator := range ",;\t|" {
			h := header{line: line, offset: offset, separator: separator}
			h.names, _ = newCSV(strings.NewReader(text), separator).Read() // what is not CSV is no header
			for _, name := range h.names {
				f := fieldNamed(name)
				if h.fields = append(h.fields, f); f != unknown {
					h.known++
				}
			}
			named := slices.Contains(h.fields, username) || slices.Contains(h.fields, email)
			if named && h.known > best.known && !isData(h.names) {
				best = h
			}
		}
		offset += len(text)
	}
	return best
}

// isData tells a header from a row whose role happens to be "user", and whose cells must not be shown as column names.
func isData(cells []string) bool {
	return slices.ContainsFunc(cells, func(cell string) bool { return strings.Index(cell, "@") > 0 || strings.Count(cell, "$") > 1 })
}

var preamble = regexp.MustCompile("^(\\s*(#|//|/\\*|```).*\n)+\\s*[[{]")

func (r *reader) readCSV(head []byte) error {
	h := findHeader(head)
	if h.known == 0 && preamble.Match(head) {
		return refusal.Invalidf("the JSON follows a comment or a Markdown fence, which JSON does not allow").WithHint("remove the lines before it")
	} else if h.known == 0 {
		return refusal.Invalidf("the file is not JSON, nor CSV with a header that has a username or email column").
			WithHint("begin a CSV file with a line such as: username,email,password_hash")
	}
	for i, f := range h.fields {
		if first := slices.Index(h.fields, f); f != unknown && first < i {
			return brokenError{h.line, fmt.Sprintf("the columns %.40q and %.40q mean the same; remove or rename one", h.names[first], h.names[i])}
		}
		if name := strings.TrimSpace(h.names[i]); f == unknown && name != "" {
			r.ignore(name)
		}
	}
	_, _ = r.text.Discard(h.offset) // it is buffered
	m := &meter{Reader: r.text, line: h.line}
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
	// Some programs leave out empty cells at the end. But a row that is cut short must not lose its password or its block.
	missing := h.fields[min(len(cells), len(h.fields)):]
	vital := func(f field) bool {
		return len(cells) == 1 || f == password || f == passwordHash || f == blocked || f == enabled
	}
	if width > len(h.fields) {
		return r.bad(line, fmt.Errorf("the row has %d cells and the header %d; a cell that holds %q needs quotes", len(cells), len(h.fields), h.separator))
	} else if slices.ContainsFunc(missing, vital) {
		return r.bad(line, fmt.Errorf("the row has only %d of the header's %d cells", len(cells), len(h.fields)))
	}
	var rec record
	for i, cell := range cells[:width] {
		switch f, bare := h.fields[i], strings.TrimSpace(cell); {
		case f == unknown:
			if bare != "" && strings.TrimSpace(h.names[i]) == "" {
				r.ignore(fmt.Sprintf("column %d", i+1))
			}
		case bare == `\N`, bare == "NULL": // how databases export no value
		case f == password && bytes.Contains(raw, []byte(`"`+strings.ReplaceAll(cell, `"`, `""`)+`"`)): // in quotes, spaces are meant
			rec[f] = strings.Clone(cell)
		default:
			rec[f] = strings.Clone(bare) // or a batch would hold on to its rows' ignored cells
		}
	}
	return r.user(line, &rec)
}

// repeatedBy reports whether cells are the header, which comes again where files were joined.
func (h *header) repeatedBy(cells []string) bool {
	return slices.EqualFunc(cells, h.names, func(cell, name string) bool { return strings.TrimPrefix(cell, "\ufeff") == name })
}
