// Keyturn is an OAuth 2 and OpenID Connect issuer with a rotating keyring.
//
// Run "keyturn serve --demo" to try it, and "keyturn --help" for the commands.
package main

import (
	"context"
	"errors"
	"fmt"
	"os"
	"os/signal"
	"reflect"
	"runtime/debug"
	"slices"
	"syscall"
	"time"
	_ "time/tzdata" // for CRON_TZ where the system has no zones, as on Windows
	"unicode/utf8"

	"github.com/alecthomas/kong"

	"github.com/keyturn/keyturn/internal/base/libcrypto"
	"github.com/keyturn/keyturn/internal/base/refusal"
	"github.com/keyturn/keyturn/internal/base/when"
)

type commands struct {
	globals

	Serve     serveCmd     `cmd:"" help:"Run the issuer."`
	Init      initCmd      `cmd:"" help:"Make a store without serving it."`
	Keys      keysCmd      `cmd:"" help:"List, rotate, revoke, import and export signing keys."`
	MasterKey masterKeyCmd `cmd:"" help:"Make or change the key that seals the store's secrets."`
	Clients   clientsCmd   `cmd:"" help:"Manage the apps and services that may get tokens."`
	Trusts    trustsCmd    `cmd:"" help:"Manage the platforms whose tokens can stand for a service."`
	Users     usersCmd     `cmd:"" help:"Manage users."`
	Groups    groupsCmd    `cmd:"" help:"Manage groups of users, and the roles that they carry."`
	Providers providersCmd `cmd:"" help:"Manage the other identity providers and the directories that users sign in through."`
	Apply     applyCmd     `cmd:"" help:"Make groups, clients, trusts, providers and some users match a TOML file."`
	Export    exportCmd    `cmd:"" help:"Print the set-up as a TOML file for apply, without secrets."`
	Migrate   migrateCmd   `cmd:"" help:"Take in all that another issuer has."`
	Sessions  sessionsCmd  `cmd:"" help:"List and end a user's sessions."`
	Tokens    tokensCmd    `cmd:"" help:"Inspect or revoke one token, or preview what an app would get."`
	Mail      mailCmd      `cmd:"" help:"Try the mail server."`
	Jobs      jobsCmd      `cmd:"" help:"List and run the scheduled jobs."`
	Audit     auditCmd     `cmd:"" help:"Show security events, the newest first."`
	Backup    backupCmd    `cmd:"" help:"Write the whole store to a file, while servers run."`
	Restore   restoreCmd   `cmd:"" help:"Load a backup into an empty store of either engine."`
	Health    healthCmd    `cmd:"" help:"Exit with 0 if the server on this machine, or --server, is ready."`
	Version   versionCmd   `cmd:"" help:"Print the version."`
}

// usageError is a mistake in the command line, as opposed to a command that ran and failed.
type usageError struct{ error }

func usagef(format string, args ...any) error { return usageError{fmt.Errorf(format, args...)} }

func main() { os.Exit(run(os.Args[1:])) }

func run(args []string) int {
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	defer stop()
	context.AfterFunc(ctx, stop) // a second signal kills

	var cli commands
	if len(args) == 0 || (len(args) == 1 && args[0] == "help") {
		args = []string{"--help"}
	} else if len(args) == 1 && args[0] == "--version" {
		args = []string{"version"}
	}
	parsed, err := newParser(&cli).Parse(protectKID(args))
	if slices.ContainsFunc(args, func(arg string) bool { return !utf8.ValidString(arg) }) {
		err = errors.New("an argument is not valid UTF-8") // encoding it as JSON would silently replace the bad bytes
	}
	if inFile, ok := errors.AsType[errFile](err); ok {
		err = inFile
	} else if err != nil {
		err = usageError{err}
	} else {
		err = cli.execute(ctx, parsed)
	}
	if err == nil {
		return 0
	}
	fmt.Fprintln(os.Stderr, "keyturn: error:", err)
	if _, usage := errors.AsType[usageError](err); usage {
		fmt.Fprintln(os.Stderr, "keyturn: hint: add --help to see the usage")
		return 2
	}
	if e := refusal.As(err); e != nil && e.Hint != "" {
		fmt.Fprintln(os.Stderr, "keyturn: hint:", e.Hint)
	}
	return 1
}

func (cli *commands) execute(ctx context.Context, parsed *kong.Context) error {
	strayVariables(parsed.Model, func(name, nearest string) {
		if parsed.Command() == "serve" { // serve's stderr is a log, so warn in the log's format
			cli.Serve.logger().Warn("unknown variable is ignored", "variable", name, "nearest", nearest)
		} else {
			warn("the variable %.60q is no setting, and is ignored; the nearest is %s", name, nearest)
		}
	})
	if err := refuseKeyAsFile("--master-key-file", cli.MasterKeyFile); err != nil {
		return err
	}
	s := &shell{ctx: ctx, globals: cli.globals}
	if parsed.Command() == "serve" { // not through the parser, which would stay in memory and be traced by each collection
		return cli.Serve.Run(s)
	}
	return errors.Join(parsed.Run(s), s.close())
}

func newParser(cli *commands) *kong.Kong {
	return kong.Must(cli, kong.Name("keyturn"),
		kong.Description("An OAuth 2 and OpenID Connect issuer with a rotating keyring. Try: keyturn serve --demo"),
		kong.ConfigureHelp(kong.HelpOptions{Compact: true, NoExpandSubcommands: true}),
		kong.ExplicitGroups([]kong.Group{
			{Key: storeGroup, Title: "Store:"},
			{Key: settingsGroup, Title: "Settings:", Description: "Each is also a variable (KEYTURN_ACCESS_TTL) and a key in the --config file."},
		}),
		kong.ValueFormatter(func(v *kong.Value) string {
			if v.Default != "" && v.Flag != nil && v.Flag.PlaceHolder != "" {
				return v.Help + " Default: " + v.Default
			}
			return v.Help
		}),
		kong.Resolvers(&resolver{}),
		kong.TypeMapper(reflect.TypeFor[time.Duration](), kong.MapperFunc(func(c *kong.DecodeContext, target reflect.Value) error {
			var text string
			if err := c.Scan.PopValueInto("duration", &text); err != nil {
				return err
			}
			d, err := when.Parse(text)
			target.SetInt(int64(d))
			return err
		})))
}

// version is set by "make dist".
var version string

type versionCmd struct{}

func (versionCmd) Run(s *shell) error {
	name := version
	if info, ok := debug.ReadBuildInfo(); ok && name == "" {
		name = info.Main.Version
	}
	return s.say(map[string]string{"version": name, "rsa_signer": libcrypto.Signer()}, "keyturn %s (RSA signer: %s)", name, libcrypto.Signer())
}
