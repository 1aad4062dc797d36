//go:build bench

package bench

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"sync/atomic"
	"testing"
	"time"

	"golang.org/x/crypto/argon2"

	"github.com/keyturn/keyturn/test/rig"
	"github.com/keyturn/keyturn/test/storetest"
)

const es256 = "--algorithms=ES256,RS256"

type server struct {
	*rig.Process
	url string
}

// start runs the command that serves on an address, and waits until it has a JWKS.
func start(b *testing.B, command func(address string) *exec.Cmd) server {
	address := storetest.FreeAddress()
	s := server{rig.Spawn(b, command(address)), "http://" + address}
	s.Await(s.url + "/jwks")
	return s
}

func startFloor(b *testing.B, document string) server {
	binary := filepath.Join(b.TempDir(), "floor")
	must(exec.Command("go", "build", "-o", binary, "./floor").Output())(b) //nolint:gosec // a temporary directory
	return start(b, func(address string) *exec.Cmd {
		cmd := exec.Command(binary, address) //nolint:gosec // the benchmark's own program
		cmd.Env = append(os.Environ(), "JWKS="+document)
		return cmd
	})
}

func peerCommand(b *testing.B, address string) *exec.Cmd {
	cmd := exec.Command(rig.Program(b, "node"), "peer/server.js", address) //nolint:gosec // the benchmark's own program
	cmd.Env = append(os.Environ(), "SECRET="+rig.Secret, "NODE_ENV=production")
	return cmd
}

func service(name, url, path, alg string) contestant {
	return fixed(name, url, "POST", path, "", rig.Form("grant_type", "client_credentials", "client_id", alg, "client_secret", rig.Secret), `"access_token":"ey`)
}

func serviceStore(b *testing.B) *rig.Store {
	store := rig.NewStore(b, "")
	store.Run("", "init")
	for _, alg := range []string{"ES256", "RS256"} {
		store.AddClient(alg, "--access-token-alg", alg, "--scope", "read")
	}
	return store
}

func BenchmarkFromMemory(b *testing.B) {
	node, store := serviceStore(b).Serve(), serviceStore(b)
	store.Program = rig.Libcrypto(b)
	fast, floor := store.Serve(), startFloor(b, rig.Get(node.URL+"/.well-known/jwks.json").Body)
	peer := start(b, func(address string) *exec.Cmd { return peerCommand(b, address) })
	for _, alg := range []string{"ES256", "RS256"} {
		b.Run("client_credentials_"+alg, func(b *testing.B) {
			all := contest(b, service("floor", floor.url, "/"+alg, alg), service("Keyturn", node.URL, "/oauth/token", alg),
				service("Keyturn with libcrypto", fast.URL, "/oauth/token", alg), service("oidc-provider", peer.url, "/token", alg))
			fmt.Printf("  libcrypto over the plain build %s, over oidc-provider %s\n", all[2].over(all[1]), all[2].over(all[3]))
		})
	}
	theirs, ours := rig.PostForm(floor.url+"/ES256", "").Text("access_token"), rig.Service(node.URL, "ES256").Text("access_token")
	b.Run("introspection", func(b *testing.B) {
		form := rig.Form("client_id", "ES256", "client_secret", rig.Secret) + "&token="
		contest(b, fixed("floor", floor.url, "POST", "/introspect", "", form+theirs, `"active":true`),
			fixed("Keyturn", node.URL, "POST", "/oauth/introspect", "", form+ours, `"active":true`))
	})
	b.Run("forward_auth", func(b *testing.B) {
		contest(b, fixed("floor", floor.url, "GET", "/verify", "Authorization: Bearer "+theirs+"\r\n", "", ""),
			fixed("Keyturn", node.URL, "GET", "/auth/verify", "Authorization: Bearer "+ours+"\r\n", "", ""))
	})
	b.Run("JWKS", func(b *testing.B) {
		contest(b, fixed("floor", floor.url, "GET", "/jwks", "", "", `"keys"`), fixed("Keyturn", node.URL, "GET", "/.well-known/jwks.json", "", "", `"keys"`),
			fixed("oidc-provider", peer.url, "GET", "/jwks", "", "", `"keys"`))
	})
	fmt.Printf("\npeak MiB: Keyturn %.0f, with libcrypto %.0f, oidc-provider %.0f\n", node.Memory("VmHWM"), fast.Memory("VmHWM"), peer.Memory("VmHWM"))
}

func postgres(b *testing.B) string { return must(storetest.OwnPostgres(b).NewDatabase())(b) }

func BenchmarkRefresh(b *testing.B) {
	floor, database := startFloor(b, ""), postgres(b)
	lite, pg := newCrowd(b, "", 100_000, 0), newCrowd(b, database, 100_000, 0)
	nodes := []*rig.Node{lite.Serve(), pg.Serve()}
	b.Run("RS256", func(b *testing.B) {
		contest(b, service("floor", floor.url, "/RS256", "RS256"), lite.refresh("SQLite", nodes[0]), pg.refresh("PostgreSQL", nodes[1]))
	})
	b.Run("ES256", func(b *testing.B) {
		for _, c := range []*crowd{lite, pg} {
			c.Run("", "clients", "set", "app", "--access-token-alg", "ES256")
		}
		far := pg.Serve("--database", distant(b, database))
		prepared := pg.Serve("--prepared-statements")
		alone := pg.refresh("PostgreSQL 2 ms away, one caller", far)
		alone.callers = 1
		contest(b, service("floor", floor.url, "/ES256", "ES256"), lite.refresh("SQLite", nodes[0]), pg.refresh("PostgreSQL", nodes[1]),
			pg.refresh("PostgreSQL, prepared", prepared), pg.refresh("PostgreSQL 2 ms away", far), alone)
	})
	fmt.Printf("\npeak MiB: SQLite %.0f, PostgreSQL %.0f\n", nodes[0].Memory("VmHWM"), nodes[1].Memory("VmHWM"))
}

func BenchmarkLogin(b *testing.B) {
	c, fast := newCrowd(b, "", 100_000, 0), newCrowd(b, "", 100_000, 0)
	node := c.Serve()
	contest(b, contestant{name: "argon2id on all cores", callers: runtime.NumCPU(), step: func(int, *conn) error {
		argon2.IDKey([]byte(rig.Password), make([]byte, 16), 2, 19*1024, 1, 32)
		return nil
	}}, c.login("Keyturn, RS256", node), fast.login("Keyturn, ES256", fast.Serve(es256)))
	fmt.Printf("\npeak MiB: %.0f\n", node.Memory("VmHWM"))
}

func onEachEngine(b *testing.B, run func(b *testing.B, database func() string)) {
	b.Run("SQLite", func(b *testing.B) { run(b, func() string { return "" }) })
	b.Run("PostgreSQL", func(b *testing.B) { run(b, func() string { return postgres(b) }) })
}

func BenchmarkMillion(b *testing.B) {
	onEachEngine(b, func(b *testing.B, database func() string) {
		small, large := newCrowd(b, database(), 100_000, 0), newCrowd(b, database(), 1_000_000, 0)
		nodes := []*rig.Node{small.Serve(es256), large.Serve(es256)}
		contest(b, small.refresh("refresh, 100,000", nodes[0]), large.refresh("refresh, 1,000,000", nodes[1]))
		fmt.Printf("  peak MiB: %.0f and %.0f\n", nodes[0].Memory("VmHWM"), nodes[1].Memory("VmHWM"))
		contest(b, small.login("login, 100,000", nodes[0]), large.login("login, 1,000,000", nodes[1]))
	})
}

func BenchmarkPurge(b *testing.B) {
	onEachEngine(b, func(b *testing.B, database func() string) {
		c := newCrowd(b, database(), 100_000, 10)
		c.AddClient("operator", "--scope", "keyturn:admin")
		node := c.Serve(es256, "--purge-schedule=off")
		c.Env = append(c.Env, "KEYTURN_CLIENT_ID=operator", "KEYTURN_CLIENT_SECRET="+rig.Secret)
		load := c.refresh("refresh", node)
		load.run(b, after(time.Second))
		usual, began := load.run(b, after(10*time.Second)), time.Now()
		var done atomic.Bool
		var report []byte
		go func() {
			report, _ = c.Command("jobs", "run", "purge", "--server", node.URL).CombinedOutput()
			done.Store(true)
		}()
		during := load.run(b, func(time.Duration) bool { return done.Load() })
		fmt.Printf("\n%s: %s  in %.0f s; refreshes per s %.0f, then %.0f; p99 %s ms, then %s ms: %.1f times; peak %.0f MiB\n", b.Name(), report,
			time.Since(began).Seconds(), usual.rate, during.rate, ms(usual.p99), ms(during.p99), float64(during.p99)/float64(usual.p99),
			node.Memory("VmHWM"))
	})
}

func BenchmarkRestart(b *testing.B) {
	node := newCrowd(b, "", 100_000, 0).Serve()
	var times []time.Duration
	for range 11 {
		node.Stop()
		began := time.Now()
		for node.Launch(); rig.Get(node.URL+"/.well-known/jwks.json").Status != 200; time.Sleep(500 * time.Microsecond) {
			if node.Exited() {
				b.Fatal(node.Output())
			}
		}
		times = append(times, time.Since(began))
	}
	fmt.Printf("\nrestart to first JWKS: %s ms\n", ms(median(times)))
}
