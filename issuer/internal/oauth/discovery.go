package oauth

import (
	"maps"
	"net/http"
	"slices"
	"strconv"
	"strings"

	"github.com/keyturn/keyturn/issuer/internal/web"
)

// A short max-age matters to verifiers that refetch for an unknown kid only once it has run out.
var (
	briefly  = []string{"public, max-age=30"}
	jsonType = []string{"application/json"}
)

// JWKS serves the public keys from memory, for as long as the node runs.
func JWKS(c *web.Call) error {
	view, header := c.Node.Keys.At(c.Now), c.Response().Header()
	header["Cache-Control"], header["Etag"] = briefly, []string{view.ETag}
	if c.Request().Method == http.MethodGet {
		c.Node.Census.Note(c.Address(), c.Header("User-Agent"), view.NextDigest, c.Now)
	}
	if strings.Contains(c.Header("If-None-Match"), view.ETag) {
		return c.NoContent(http.StatusNotModified)
	}
	header["Content-Type"], header["Content-Length"] = jsonType, []string{strconv.Itoa(len(view.JWKS))}
	_, err := c.Response().Write(view.JWKS)
	return err
}

// Discovery is the document of both OpenID Connect Discovery and RFC 8414.
func Discovery(c *web.Call) error {
	view, at := c.Node.Keys.At(c.Now), c.Node.Mint.URL
	// A ring that has yet to sign is listed already, since some verifiers read this list only once.
	algorithms := slices.Clone(view.Policy().Algorithms)
	for _, key := range view.Keys {
		if !slices.Contains(algorithms, key.Alg) {
			algorithms = append(algorithms, key.Alg)
		}
	}
	authMethods := []string{"client_secret_basic", "client_secret_post"}
	document := map[string]any{
		"issuer":                                c.Node.Issuer,
		"jwks_uri":                              at("/.well-known/jwks.json"),
		"token_endpoint":                        at("/oauth/token"),
		"token_endpoint_auth_methods_supported": append(authMethods, "none"),
		"introspection_endpoint":                at("/oauth/introspect"),
		"introspection_endpoint_auth_methods_supported": authMethods,
		"revocation_endpoint":                           at("/oauth/revoke"),
		"revocation_endpoint_auth_methods_supported":    append(authMethods, "none"),
		"revocation_feed_endpoint":                      at("/oauth/revocations"),
		"dpop_signing_alg_values_supported":             []string{"RS256", "PS256", "ES256", "EdDSA"},
		"grant_types_supported":                         slices.Sorted(maps.Keys(grantTypes)),
		"response_types_supported":                      []string{},
		"subject_types_supported":                       []string{"public"},
		"id_token_signing_alg_values_supported":         algorithms,
		"scopes_supported":                              []string{"openid", "profile", "email", "offline_access"},
		"claims_supported": []string{"iss", "sub", "aud", "exp", "iat", "auth_time", "nonce", "sid",
			"name", "preferred_username", "email", "email_verified"},
	}
	if c.Node.MTLSURL != "" {
		document["tls_client_certificate_bound_access_tokens"] = true
		document["mtls_endpoint_aliases"] = map[string]string{"token_endpoint": c.Node.MTLSURL + "/oauth/token"}
	}
	c.Response().Header()["Cache-Control"] = briefly
	return c.Reply(http.StatusOK, document)
}
