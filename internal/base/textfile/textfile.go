// Package textfile reads text as editors and shells on any system save it, and replaces an operator's files in one step.
package textfile

import (
	"bufio"
	"bytes"
	"encoding/asn1"
	"errors"
	"fmt"
	"io"
	"os"
	"strings"
	"unicode/utf8"

	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/encoding/unicode/utf32"
	"golang.org/x/text/transform"
)

// Decode turns UTF-16 and UTF-32 into UTF-8 and drops a byte-order mark. Other bytes pass as they are.
func Decode(r io.Reader) io.Reader {
	buffered := bufio.NewReader(r)
	head, _ := buffered.Peek(4) // a short file is plain text, and the next Read reports any error again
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

// ReadEither is Read for a file that may also be DER or a key store, which it returns as it is.
func ReadEither(path string) (content []byte, binary bool, err error) {
	const limit = 64 << 10
	file, err := os.Open(path)                                                                   //nolint:gosec // the operator names the file
	if err != nil && (strings.Contains(path, "-----BEGIN") || strings.Contains(path, `"kty"`)) { // err would quote the key
		return nil, false, errors.New("the name of a file is needed, and this is what the file should hold")
	} else if err != nil {
		return nil, false, err
	}
	defer func() { _ = file.Close() }()
	raw, err := io.ReadAll(io.LimitReader(file, 4*limit+8)) // UTF-32 takes four bytes for each character
	if err == nil && isBinary(raw) {
		return raw, true, nil
	}
	if bytes.Contains(raw, []byte("-----")) && bytes.Contains(raw, []byte("-\x00-\x00-")) { // PEM skips what it cannot read, so a part would be lost
		err = errors.New("a part of it is UTF-16 and a part is not, as after PowerShell's >>; save it in one encoding")
	}
	if err == nil {
		content, err = ReadAll(bytes.NewReader(raw), limit)
	}
	if err != nil {
		return nil, false, fmt.Errorf("cannot read %s: %w", path, err)
	}
	return content, false, nil
}

func isBinary(raw []byte) bool {
	for _, start := range []string{"\xfe\xed\xfe\xed", "\xce\xce\xce\xce", "\x30\x80\x02\x01\x03"} { // JKS, JCEKS, and PKCS#12 that is not DER
		if bytes.HasPrefix(raw, []byte(start)) {
			return true
		}
	}
	var value asn1.RawValue
	rest, err := asn1.Unmarshal(raw, &value)
	return err == nil && len(rest) == 0 && raw[0] == 0x30 && !utf8.Valid(raw)
}

// Unquote drops the white space around a value, and a pair of quotes that no shell has removed, as under docker run --env-file.
func Unquote(value string) string {
	value = strings.TrimSpace(value)
	for _, quote := range []string{`"`, `'`} {
		if strings.HasPrefix(value, quote) && strings.HasSuffix(value, quote) && strings.Count(value, quote) == 2 {
			return strings.TrimSpace(value[1 : len(value)-1])
		}
	}
	return value
}
