package textfile

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"
)

func TestPEMThatIsOnlyPartlyUTF16IsRefused(t *testing.T) {
	const plain = "-----BEGIN CERTIFICATE-----\nAAAA\n-----END CERTIFICATE-----\n"
	wide := strings.Join(strings.Split(plain, ""), "\x00") + "\x00"
	for content, mixed := range map[string]bool{plain + plain: false, wide + wide: false, plain + wide: true, plain + "\xff\xfe" + wide: true, wide + plain: true} {
		path := filepath.Join(t.TempDir(), "chain.pem")
		if err := os.WriteFile(path, []byte(content), 0o600); err != nil {
			t.Fatal(err)
		}
		if text, err := Read(path); strings.Contains(fmt.Sprint(err), "one encoding") != mixed || (!mixed && string(text) != plain+plain) {
			t.Errorf("%q: got %q and %v", content, text, err)
		}
	}
}
