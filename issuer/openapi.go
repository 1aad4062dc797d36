package issuer

import (
	_ "embed"
	"encoding/json"
	"net/http"
	"strings"

	"github.com/keyturn/keyturn/issuer/internal/web"
)

//go:embed openapi.json
var openAPIDocument []byte

// openAPI describes the JSON routes, with this issuer as their server.
func openAPI(c *web.Call) error {
	var document map[string]json.RawMessage
	if err := json.Unmarshal(openAPIDocument, &document); err != nil {
		return err
	}
	servers, err := json.Marshal([]map[string]string{{"url": strings.TrimSuffix(c.Node.Issuer, "/")}})
	if err != nil {
		return err
	}
	document["servers"] = servers
	c.SetHeader("Cache-Control", "public, max-age=300")
	return c.Reply(http.StatusOK, document)
}
