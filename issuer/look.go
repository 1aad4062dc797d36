package issuer

import (
	"bytes"
	"encoding/binary"
	"encoding/hex"
	"encoding/xml"
	"errors"
	"fmt"
	"io"
	"math"
	"net/http"
	"os"
	"strings"

	"golang.org/x/text/encoding/charmap"

	"github.com/keyturn/keyturn/internal/base/textfile"
	"github.com/keyturn/keyturn/issuer/internal/node"
)

func (cfg Config) look(c *checker) (look node.Look) {
	var err error
	if cfg.LogoFile != "" {
		look.Logo, look.LogoType, err = readLogo(cfg.LogoFile)
		c.note("logo-file", err)
	}
	if cfg.AccentColor != "" {
		look.Style = parsed(c, "accent-color", cfg.AccentColor, accentStyle)
	}
	return look
}

func readLogo(path string) (content []byte, mediaType string, err error) {
	const limit = 256 << 10
	file, err := os.Open(path) //nolint:gosec // the operator names the file
	if err != nil {
		return nil, "", err
	}
	defer func() { _ = file.Close() }()
	if content, err = io.ReadAll(io.LimitReader(file, limit+1)); err != nil {
		return nil, "", err
	}
	switch mediaType = http.DetectContentType(content); {
	case len(content) > limit:
		return nil, "", errors.New("it is larger than the limit of 256 KiB")
	case isWhole[mediaType] != nil && !isWhole[mediaType](content):
		return nil, "", errors.New("the picture is cut off; save or copy it again")
	case isWhole[mediaType] != nil:
		return content, mediaType, nil
	}
	if err := checkSVG(content); err != nil {
		return nil, "", err
	}
	return content, "image/svg+xml", nil
}

// isWhole looks for the end of each kind of picture. Something may follow that, such as a line end.
var isWhole = map[string]func([]byte) bool{
	"image/png": func(b []byte) bool { return bytes.Contains(b, []byte("IEND\xae\x42\x60\x82")) },
	"image/jpeg": func(b []byte) bool { // after the last scan, since a thumbnail has an end of its own
		scan := bytes.LastIndex(b, []byte("\xff\xda"))
		return scan >= 0 && bytes.Contains(b[scan:], []byte("\xff\xd9"))
	},
	"image/gif":  func(b []byte) bool { return bytes.HasSuffix(bytes.TrimRight(b, "\x00\r\n"), []byte(";")) },
	"image/webp": func(b []byte) bool { return int(binary.LittleEndian.Uint32(b[4:]))+8 <= len(b) },
}

// checkSVG reads the whole file, since a browser shows nothing of one that is cut off or wrongly nested.
func checkSVG(content []byte) error {
	notOne := errors.New("it must be a PNG, JPEG, GIF or WebP picture, or an SVG with its xmlns")
	decoder := xml.NewDecoder(textfile.Decode(bytes.NewReader(content)))
	decoder.Strict = !bytes.Contains(content, []byte("<!ENTITY"))                                                                   // the decoder does not know the entities that a file declares
	decoder.CharsetReader = func(_ string, r io.Reader) (io.Reader, error) { return charmap.ISO8859_1.NewDecoder().Reader(r), nil } // any bytes will do
	for begun, stray := false, false; ; {
		start := decoder.InputOffset()
		token, err := decoder.Token()
		switch {
		case err != nil && !begun:
			return notOne
		case errors.Is(err, io.EOF):
			return nil
		case err != nil:
			return err
		case begun:
			continue
		}
		switch t := token.(type) {
		case xml.CharData:
			stray = stray || len(bytes.TrimSpace(t)) > 0
		case xml.ProcInst:
			stray = stray || (t.Target == "xml" && start > 0)
		case xml.StartElement:
			if begun = true; t.Name.Local != "svg" || t.Name.Space == "" { // which may be an entity
				return notOne
			} else if stray {
				return errors.New("something stands before the SVG's first line, and browsers would refuse it")
			}
		}
	}
}

type color [3]float64

// luminance is WCAG 2's.
func (c color) luminance() (sum float64) {
	for i, weight := range []float64{0.2126, 0.7152, 0.0722} {
		if part := c[i] / 255; part <= 0.04045 {
			sum += weight * part / 12.92
		} else {
			sum += weight * math.Pow((part+0.055)/1.055, 2.4)
		}
	}
	return sum
}

// legibleOn moves c towards black or white until it can be read as text on a background.
func (c color) legibleOn(background color, towards float64) string {
	for {
		a, b := c.luminance()+0.05, background.luminance()+0.05
		if max(a/b, b/a) >= 4.6 {
			return fmt.Sprintf("#%02x%02x%02x", int(math.Round(c[0])), int(math.Round(c[1])), int(math.Round(c[2])))
		}
		for i := range c {
			c[i] += (towards - c[i]) / 50
		}
	}
}

// accentStyle is the CSS for a colour such as #2450d0. The backgrounds are the least contrasting ones of the style sheet.
func accentStyle(text string) (string, error) {
	digits := strings.TrimPrefix(strings.TrimSpace(text), "#")
	if len(digits) == 3 {
		digits = string([]byte{digits[0], digits[0], digits[1], digits[1], digits[2], digits[2]})
	}
	rgb, err := hex.DecodeString(digits)
	if err != nil || len(rgb) != 3 {
		return "", errors.New("must be a colour such as '#2450d0', in quotes")
	}
	accent := color{float64(rgb[0]), float64(rgb[1]), float64(rgb[2])}
	return fmt.Sprintf(":root { --accent: %s; }\n@media (prefers-color-scheme: dark) { :root { --accent: %s; } }\n",
		accent.legibleOn(color{0xf4, 0xf5, 0xf8}, 0), accent.legibleOn(color{0x1b, 0x20, 0x2b}, 255)), nil
}
