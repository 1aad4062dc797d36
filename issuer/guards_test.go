package issuer

import (
	"net/http"

	"github.com/keyturn/keyturn/issuer/internal/web"
)

// GuardsOnly serves the real route table with every handler replaced by a 418,
// so that a test can tell who gets in without anything being deleted or revoked.
func (s *Server) GuardsOnly() http.Handler {
	router := web.NewRouter(s.node)
	for _, route := range routes() {
		route.Handler = func(c *web.Call) error { return c.NoContent(http.StatusTeapot) }
		router.Mount(route.Path, route)
	}
	return router
}
