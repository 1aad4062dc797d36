//go:build bench

package bench

import (
	"fmt"
	"os/exec"
	"path/filepath"
	"testing"
	"time"

	"github.com/keyturn/keyturn/test/rig"
)

// BenchmarkIdle gives the most that a node holds in its second and third minute without a request. Most of that is pages of the
// binary, and the kernel maps more of a file that the linker has written than of a copy, so both are measured.
func BenchmarkIdle(b *testing.B) {
	copied := func(program string) string {
		path := filepath.Join(b.TempDir(), "keyturn")
		must(0, exec.CommandContext(b.Context(), "cp", program, path).Run())(b) //nolint:gosec // temporary directories
		return path
	}
	type idler struct {
		name       string
		node       *rig.Node
		whole, own float64
	}
	var all []*idler
	release, today := rig.Release(b, "9af2330"), rig.Binary(b)
	for _, program := range [][2]string{
		{"9af2330, linked", release}, {"9af2330, copied", copied(release)},
		{"today, linked", today}, {"today, copied", copied(today)}, {"libcrypto, copied", copied(rig.Libcrypto(b))},
	} {
		for _, engine := range [][2]string{{"SQLite", ""}, {"PostgreSQL", postgres(b)}} {
			store := rig.NewStore(b, engine[1])
			store.Program = program[1]
			store.Run("", "init")
			all = append(all, &idler{name: program[0] + ", " + engine[0], node: store.Serve()})
		}
	}
	time.Sleep(time.Minute)
	for range 120 {
		time.Sleep(time.Second)
		for _, i := range all {
			i.whole, i.own = max(i.whole, i.node.Memory("VmRSS")), max(i.own, i.node.Memory("RssAnon"))
		}
	}
	for _, i := range all {
		fmt.Printf("%-32s %.1f MiB, of which %.1f are not the binary's pages\n", i.name, i.whole, i.own)
	}
}
