package main

import (
	"cmp"
	"errors"
	"fmt"
	"maps"
	"os"
	"slices"
	"strconv"
	"strings"

	"github.com/BurntSushi/toml"
	"github.com/alecthomas/kong"

	"github.com/keyturn/keyturn/internal/textfile"
	"github.com/keyturn/keyturn/issuer"
)

// Flags of these groups are settings: they can come from a variable or the file too.
const (
	storeGroup    = "store"
	settingsGroup = "settings"
)

type globals struct {
	JSON          bool   `help:"Print the admin API's JSON."`
	Config        string `group:"store" placeholder:"FILE" help:"TOML file of settings."`
	DataDir       string `group:"store" default:"./keyturn-data" placeholder:"DIR" help:"Holds keyturn.db and master.key."`
	Database      string `group:"store" placeholder:"URL" help:"A postgres:// URL, in place of SQLite in the data directory."`
	MasterKeyFile string `group:"store" placeholder:"FILE" help:"Holds the master key, unless KEYTURN_MASTER_KEY does. Defaults to master.key in the data directory."`
	Server        string `group:"store" placeholder:"URL" help:"Send the command to a running issuer, as the admin client in KEYTURN_CLIENT_ID and KEYTURN_CLIENT_SECRET."`
}

func (g globals) store(cfg issuer.Config) issuer.Config {
	cfg.DataDir, cfg.Database, cfg.MasterKeyFile, cfg.MasterKey = g.DataDir, g.Database, g.MasterKeyFile, os.Getenv("KEYTURN_MASTER_KEY")
	return cfg
}

func variable(flag string) string {
	return "KEYTURN_" + strings.ToUpper(strings.ReplaceAll(flag, "-", "_"))
}

func isSetting(flag *kong.Flag) bool {
	return flag.Group != nil && (flag.Group.Key == storeGroup || flag.Group.Key == settingsGroup)
}

func settingNames(app *kong.Application) (names []string) {
	_ = kong.Visit(app, func(node kong.Visitable, next kong.Next) error {
		if flag, ok := node.(*kong.Flag); ok && isSetting(flag) && flag.Name != "config" {
			names = append(names, flag.Name)
		}
		return next(nil)
	})
	return names
}

// resolver gives a setting that has no flag its variable, or else its value in the file.
type resolver struct {
	file map[string]any
}

func (*resolver) Validate(*kong.Application) error { return nil }

func (r *resolver) Resolve(c *kong.Context, _ *kong.Path, flag *kong.Flag) (any, error) {
	if !isSetting(flag) {
		return nil, nil
	}
	if r.file == nil {
		if err := r.read(c); err != nil {
			return nil, err
		}
	}
	if text := os.Getenv(variable(flag.Name)); text != "" {
		if flag.IsSlice() && flag.Tag.Sep == -1 { // its values may hold commas
			return anys(strings.FieldsFunc(text, func(r rune) bool { return r == ';' || r == '\n' })), nil
		}
		return text, nil
	}
	switch value := r.file[flag.Name].(type) {
	case nil, string:
		return value, nil
	case bool:
		return strconv.FormatBool(value), nil
	case []any:
		if flag.IsSlice() {
			return value, nil
		}
	}
	return nil, errors.New("its value in the settings file must be text in quotes")
}

func anys(texts []string) (values []any) {
	for _, text := range texts {
		values = append(values, text)
	}
	return values
}

// errFile is a fault of the settings file, which kong would blame on whichever flag it was resolving.
type errFile struct{ error }

func (r *resolver) read(c *kong.Context) error {
	r.file = map[string]any{}
	var path string
	for _, flag := range c.Flags() {
		if flag.Name == "config" {
			path, _ = c.FlagValue(flag).(string)
		}
	}
	if path = cmp.Or(path, os.Getenv("KEYTURN_CONFIG")); path == "" {
		return nil
	}
	text, err := textfile.Read(path)
	if err != nil {
		return errFile{err}
	}
	var raw map[string]any
	// A comment may be in any encoding.
	if _, err := toml.Decode(strings.ToValidUTF8(string(text), "\ufffd"), &raw); err != nil {
		position, _ := errors.AsType[toml.ParseError](err) // its message may quote a password
		return errFile{fmt.Errorf(`%s, line %d: not valid TOML near column %d (a stray character, or a key given twice?); `+
			`a line looks like: access-ttl = "15m"`, path, position.Position.Line, position.Position.Col)}
	}
	names := settingNames(c.Model)
	for _, key := range slices.Sorted(maps.Keys(raw)) {
		name := strings.ToLower(key)
		if _, twice := r.file[name]; twice {
			return errFile{fmt.Errorf("%s: the setting %q is given twice", path, name)}
		}
		if !slices.Contains(names, name) {
			return errFile{fmt.Errorf("%s: unknown setting %.60q; the nearest is %q", path, key, nearest(name, names))}
		}
		if strings.Contains(fmt.Sprint(raw[key]), "\ufffd") {
			return errFile{fmt.Errorf("%s: the value of %q is not UTF-8; save the file as UTF-8", path, key)}
		}
		r.file[name] = raw[key]
	}
	return nil
}

func nearest(word string, known []string) string {
	word = word[:min(len(word), 60)]
	return slices.MinFunc(known, func(a, b string) int { return distance(word, a) - distance(word, b) })
}

// distance is Levenshtein's.
func distance(a, b string) int {
	row := make([]int, len(b)+1)
	for j := range row {
		row[j] = j
	}
	for i := range len(a) {
		diagonal := row[0]
		row[0]++
		for j := range len(b) {
			if a[i] != b[j] {
				diagonal++
			}
			diagonal, row[j+1] = row[j+1], min(diagonal, row[j]+1, row[j+1]+1)
		}
	}
	return row[len(b)]
}
