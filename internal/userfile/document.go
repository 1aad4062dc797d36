package userfile

import (
	"encoding/json"
	"errors"
	"io"
	"strings"
)

// document walks JSON of any size, and holds one user or one token of it at a time.
type document struct {
	*reader
	meter   *meter
	decoder *json.Decoder
}

// readDocuments reads one JSON value after another. They are lists of users or objects with such a list, or if bare, users.
func (r *reader) readDocuments(bare bool) (err error) {
	m := &meter{Reader: r.text, line: 1}
	d := &document{r, m, json.NewDecoder(m)}
	d.decoder.UseNumber()
	for err == nil && d.decoder.More() {
		if bare {
			err = d.row()
		} else {
			err = d.container()
		}
	}
	if err != nil {
		return err
	}
	if _, err := d.decoder.Token(); err != io.EOF {
		return d.explain(err)
	}
	return nil
}

// explain replaces the decoder's words, which quote the file.
func (d *document) explain(err error) error {
	_, malformed := errors.AsType[*json.SyntaxError](err)
	switch {
	case malformed:
		return d.broken("the JSON that starts here is malformed; look for a stray or missing comma or quote, or a comment")
	case errors.Is(err, errTooLong):
		return d.broken(err.Error())
	case errors.Is(err, io.EOF), errors.Is(err, io.ErrUnexpectedEOF):
		return d.broken("the JSON is cut short")
	}
	return err
}

func (d *document) broken(reason string) error { return brokenError{d.meter.nextLine(), reason} }

func (d *document) token() (json.Token, error) {
	token, err := d.decoder.Token()
	if err != nil {
		return nil, d.explain(err)
	}
	d.meter.advance(d.decoder.InputOffset())
	return token, nil
}

func (d *document) row() error {
	var text json.RawMessage
	if err := d.decoder.Decode(&text); err != nil {
		return d.explain(err)
	}
	line := d.meter.nextLine()
	d.meter.advance(d.decoder.InputOffset())
	return d.jsonRow(line, text)
}

// list reads users up to the closing bracket.
func (d *document) list() error {
	for d.decoder.More() {
		if err := d.row(); err != nil {
			return err
		}
	}
	_, err := d.token()
	return err
}

func (d *document) container() error {
	opening, err := d.token()
	if err != nil {
		return err
	} else if opening == json.Delim('[') {
		return d.list()
	}
	missing := error(brokenError{d.meter.line, `the JSON is not a list of users, nor an object with a list named "users"`})
	if opening != json.Delim('{') {
		return missing
	}
	for d.decoder.More() {
		key, err := d.token()
		if err != nil {
			return err
		}
		name, _ := key.(string)
		if name == "federatedUsers" {
			d.ignore(name)
		}
		first, err := d.token()
		if err != nil {
			return err
		}
		if strings.EqualFold(name, "users") && first == json.Delim('[') {
			missing, err = nil, d.list()
		} else {
			err = d.skip(first)
		}
		if err != nil {
			return err
		}
	}
	if _, err := d.token(); err != nil {
		return err
	}
	return missing
}

// skip passes over the value that begins with token, such as a realm's clients.
func (d *document) skip(token json.Token) (err error) {
	const deepest = 1000 // the decoder keeps a stack
	for depth := 0; ; {
		switch token {
		case json.Delim('['), json.Delim('{'):
			depth++
		case json.Delim(']'), json.Delim('}'):
			depth--
		}
		if depth == 0 {
			return nil
		} else if depth > deepest {
			return d.broken("the JSON is nested too deeply")
		}
		if token, err = d.token(); err != nil {
			return err
		}
	}
}
