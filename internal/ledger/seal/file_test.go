package seal

import (
	"encoding/base64"
	"encoding/hex"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
)

func TestKeyIsReadAsItWasPasted(t *testing.T) {
	raw, second := random(keySize), Generate()
	for _, key := range []string{base64.StdEncoding.EncodeToString(raw), base64.RawURLEncoding.EncodeToString(raw), hex.EncodeToString(raw)} {
		want, _ := Source{}.IDs(hex.EncodeToString(raw) + "\n" + second)
		for _, form := range []string{
			`"<1>"`, `'<1>'`, " <1>\r\n", "KEYTURN_MASTER_KEY=<1>", `export KEYTURN_MASTER_KEY="<1>"`, `master-key = '<1>' # since May`,
			"  KEYTURN_MASTER_KEY: <1>", `$env:KEYTURN_MASTER_KEY = "<1>"`, "# the key\n<1>", "<1>,<2>", "<1> <2>", "MASTER_KEY=\"<1>\n<2>\"",
		} {
			got, err := Source{}.IDs(strings.NewReplacer("<1>", key, "<2>", second).Replace(form))
			if want := want[:strings.Count(form, "<")]; err != nil || !slices.Equal(got, want) {
				t.Errorf("%q gives %v and %v, want %v", form, got, err, want)
			}
		}
	}
}

func TestBadKeyNamesItsCauseAndAdvisesNoNewOne(t *testing.T) {
	key := Generate()
	for text, want := range map[string]string{
		key[:32]:                        "it has 24 bytes",
		key[:20] + "!" + key[21:]:       "other characters",
		key + "\nSESSION_SECRET=" + key: "line 2 is not a master key (32 bytes in base64 or hex): a name other than KEYTURN_MASTER_KEY",
		"file_test.go":                  "belongs in --master-key-file",
		"# nothing":                     "holds no master key",
	} {
		_, err := LoadMaster(Source{Text: text})
		if err == nil || !strings.Contains(err.Error(), want) || strings.Contains(err.Error(), "generate") || strings.Contains(err.Error(), key[:12]) {
			t.Errorf("got %v, want %s", err, want)
		}
	}
}

func TestKeyThatLeftTheFileOutlastsManyRereads(t *testing.T) {
	path := filepath.Join(t.TempDir(), "master.key")
	if err := (Source{File: path}).CreateFile(); err != nil {
		t.Fatal(err)
	}
	m, err := LoadMaster(Source{File: path})
	if err != nil {
		t.Fatal(err)
	}
	sealed := (*m.keys.Load())[0].seal("test", []byte("plain"))
	if err := os.WriteFile(path, []byte(Generate()), 0o600); err != nil {
		t.Fatal(err)
	}
	for range 20 {
		if _, err := m.reload(m.source); err != nil {
			t.Fatal(err)
		}
	}
	if plain, err := m.Open("test", sealed); string(plain) != "plain" {
		t.Fatal(err)
	}
}
