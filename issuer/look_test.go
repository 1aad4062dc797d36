package issuer

import (
	"errors"
	"image"
	"image/gif"
	"image/jpeg"
	"image/png"
	"os"
	"path/filepath"
	"strings"
	"testing"
)

func TestALogoIsAPictureThatBrowsersShow(t *testing.T) {
	const svg = `<svg xmlns="http://www.w3.org/2000/svg"/>`
	const titled = `<svg xmlns="http://www.w3.org/2000/svg"><title>` + "Caf\xe9</title></svg>"
	files := map[string]string{
		svg: "image/svg+xml", "\ufeff<?xml version='1.0' encoding='iso-8859-1'?>\n<!-- a --><!DOCTYPE svg>" + svg: "image/svg+xml",
		"\xff\xfe" + strings.Join(strings.Split(svg, ""), "\x00") + "\x00": "image/svg+xml",
		"<?xml version='1.0' encoding='windows-1252'?>" + titled:           "image/svg+xml", titled: "", "Logo\n" + svg: "", "\n<?xml version='1.0'?>" + svg: "", titled[:45]: "",
		strings.Replace(titled, "Caf\xe9", "A & B", 1): "", strings.Replace(titled, "Caf\xe9", "<g>", 1): "",
		`<!DOCTYPE svg [<!ENTITY ns "http://www.w3.org/2000/svg">]><svg xmlns="&ns;"/>`: "image/svg+xml",
		"<svg/>": "", "<html>" + svg: "", "BMW logo": "", "": "", svg + strings.Repeat(" ", 256<<10): "",
	}
	var asPNG, asJPEG, asGIF strings.Builder
	picture := image.NewGray(image.Rect(0, 0, 40, 40))
	if err := errors.Join(png.Encode(&asPNG, picture), jpeg.Encode(&asJPEG, picture, nil), gif.Encode(&asGIF, picture, nil)); err != nil {
		t.Fatal(err)
	}
	for kind, whole := range map[string]string{"png": asPNG.String(), "jpeg": asJPEG.String(), "gif": asGIF.String(),
		"webp": "RIFF\x1a\x00\x00\x00WEBPVP8L\x0d\x00\x00\x00" + strings.Repeat("\x2f", 14)} {
		files[whole], files[whole+"\r\n"], files[whole[:len(whole)-1]], files[whole[:len(whole)/2]] = "image/"+kind, "image/"+kind, "", ""
	}
	for content, want := range files {
		path := filepath.Join(t.TempDir(), "logo")
		if err := os.WriteFile(path, []byte(content), 0o600); err != nil {
			t.Fatal(err)
		}
		if _, got, err := readLogo(path); got != want || (err == nil) != (want != "") {
			t.Errorf("%.40q: got %q and %v, want %q", content, got, err, want)
		}
	}
}
