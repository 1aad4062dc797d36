//go:build bench

package bench

import (
	"testing"

	"github.com/keyturn/keyturn/test/rig"
)

// BenchmarkRelease compares with the first release. Each ratio is today's rate over that one's.
func BenchmarkRelease(b *testing.B) {
	release := rig.Release(b, "9af2330")
	onEachEngine(b, func(b *testing.B, database func() string) {
		var crowds []*crowd
		var nodes []*rig.Node
		for _, program := range []string{release, ""} {
			url := database()
			store := rig.NewStore(b, url)
			store.Program = program
			c := fill(b, store, url, 100_000, 0)
			c.AddClient("ES256", "--access-token-alg", "ES256", "--scope", "read")
			c.Run("", "clients", "set", "app", "--access-token-alg", "ES256")
			crowds, nodes = append(crowds, c), append(nodes, c.Serve())
		}
		compare := func(what string, of func(name string, c *crowd, node *rig.Node) contestant) {
			b.Run(what, func(b *testing.B) {
				contest(b, of("9af2330", crowds[0], nodes[0]), of("today", crowds[1], nodes[1]))
			})
		}
		compare("refresh", func(name string, c *crowd, node *rig.Node) contestant { return c.refresh(name, node) })
		compare("login", func(name string, c *crowd, node *rig.Node) contestant { return c.login(name, node) })
		compare("client_credentials", func(name string, _ *crowd, node *rig.Node) contestant {
			return service(name, node.URL, "/oauth/token", "ES256")
		})
		token := func(node *rig.Node) string { return rig.Service(node.URL, "ES256").Text("access_token") }
		compare("introspection", func(name string, _ *crowd, node *rig.Node) contestant {
			return fixed(name, node.URL, "POST", "/oauth/introspect", "", rig.Form("client_id", "ES256", "client_secret", rig.Secret, "token", token(node)), `"active":true`)
		})
		compare("forward_auth", func(name string, _ *crowd, node *rig.Node) contestant {
			return fixed(name, node.URL, "GET", "/auth/verify", "Authorization: Bearer "+token(node)+"\r\n", "", "")
		})
		compare("JWKS", func(name string, _ *crowd, node *rig.Node) contestant {
			return fixed(name, node.URL, "GET", "/.well-known/jwks.json", "", "", `"keys"`)
		})
	})
}
