// Package textfile reads text as editors and shells on any system save it.
package textfile

import (
	"bufio"
	"bytes"
	"encoding/asn1"
	"fmt"
	"io"
	"os"
	"unicode/utf8"

	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/encoding/unicode/utf32"
	"golang.org/x/text/transform"
)

// Decode turns UTF-16 and UTF-32 into UTF-8 and drops a byte-order mark. Other bytes pass as they are.
func Decode(r io.Reader) io.Reader {
	buffered := bufio.NewReader(r)
	head, _ := buffered.Peek(4) // a short file is plain text, and a read error comes again
	starts := func(mark string) bool { return bytes.HasPrefix(head, []byte(mark)) }
	// Without a mark, UTF-16 shows in the zero bytes beside its first ASCII characters.
	zeroes := func(at int) bool { return len(head) == 4 && head[at] == 0 && head[at+2] == 0 && head[1-at] != 0 }
	var decoder transform.Transformer
	switch {
	case starts("\xef\xbb\xbf"):
		_, _ = buffered.Discard(3)
		return buffered
	case starts("\xff\xfe\x00\x00"), starts("\x00\x00\xfe\xff"):
		decoder = utf32.UTF32(utf32.LittleEndian, utf32.UseBOM).NewDecoder()
	case starts("\xff\xfe"), zeroes(1):
		decoder = unicode.UTF16(unicode.LittleEndian, unicode.UseBOM).NewDecoder()
	case starts("\xfe\xff"), zeroes(0):
		decoder = unicode.UTF16(unicode.BigEndian, unicode.UseBOM).NewDecoder()
	default:
		return buffered
	}
	return transform.NewReader(buffered, decoder)
}

// ReadAll decodes a small text and gives it Unix line ends. It refuses one of more than limit bytes.
func ReadAll(r io.Reader, limit int) ([]byte, error) {
	text, err := io.ReadAll(io.LimitReader(Decode(r), int64(limit)+1))
	if err != nil {
		return nil, err
	}
	if len(text) > limit {
		return nil, fmt.Errorf("it is larger than the limit of %d KiB", limit>>10)
	}
	text = bytes.ReplaceAll(text, []byte("\r\n"), []byte("\n"))
	return bytes.ReplaceAll(text, []byte("\r"), []byte("\n")), nil
}

// Read is ReadAll for a file of at most 64 KiB.
func Read(path string) ([]byte, error) {
	text, _, err := ReadEither(path)
	return text, err
}

// ReadEither is Read for a file that may also be DER, which it returns as it is.
func ReadEither(path string) (content []byte, der bool, err error) {
	const limit = 64 << 10
	file, err := os.Open(path) //nolint:gosec // the operator names the file
	if err != nil {
		return nil, false, err
	}
	defer func() { _ = file.Close() }()
	raw, err := io.ReadAll(io.LimitReader(file, 4*limit+8)) // UTF-32 takes four bytes for one
	var value asn1.RawValue
	if rest, notDER := asn1.Unmarshal(raw, &value); err == nil && notDER == nil && len(rest) == 0 && raw[0] == 0x30 && !utf8.Valid(raw) {
		return raw, true, nil
	}
	if err == nil {
		content, err = ReadAll(bytes.NewReader(raw), limit)
	}
	if err != nil {
		return nil, false, fmt.Errorf("cannot read %s: %w", path, err)
	}
	return content, false, nil
}
