// Floor is the least that any issuer on Echo and go-jose must do for each kind of request. The benchmark measures Keyturn against it.
package main

import (
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/rsa"
	"encoding/json"
	"log"
	"net/http"
	"os"
	"strings"
	"time"

	"github.com/go-jose/go-jose/v4"
	"github.com/labstack/echo/v4"
)

type claims struct {
	Issuer   string `json:"iss"`
	Subject  string `json:"sub"`
	Audience string `json:"aud"`
	Scope    string `json:"scope"`
	ID       string `json:"jti"`
	IssuedAt int64  `json:"iat"`
	Expiry   int64  `json:"exp"`
}

func must[T any](value T, err error) T {
	if err != nil {
		log.Fatal(err)
	}
	return value
}

func sign(alg jose.SignatureAlgorithm, key any) echo.HandlerFunc {
	signer := must(jose.NewSigner(jose.SigningKey{Algorithm: alg, Key: jose.JSONWebKey{Key: key, KeyID: rand.Text()}}, (&jose.SignerOptions{}).WithType("JWT")))
	return func(c echo.Context) error {
		now := time.Now().Unix()
		payload := must(json.Marshal(claims{"http://127.0.0.1", c.FormValue("client_id"), "http://127.0.0.1", "read", rand.Text(), now, now + 900}))
		token := must(must(signer.Sign(payload)).CompactSerialize())
		return c.JSON(http.StatusOK, map[string]any{"access_token": token, "token_type": "Bearer", "expires_in": 900})
	}
}

func main() {
	key, document := must(ecdsa.GenerateKey(elliptic.P256(), rand.Reader)), []byte(os.Getenv("JWKS"))
	good := func(token string) bool {
		signed, err := jose.ParseSignedCompact(token, []jose.SignatureAlgorithm{jose.ES256})
		if err != nil {
			return false
		}
		var c claims
		payload, err := signed.Verify(&key.PublicKey)
		return err == nil && json.Unmarshal(payload, &c) == nil && c.Expiry > time.Now().Unix()
	}
	e := echo.New()
	e.POST("/ES256", sign(jose.ES256, key))
	e.POST("/RS256", sign(jose.RS256, must(rsa.GenerateKey(rand.Reader, 2048))))
	e.GET("/jwks", func(c echo.Context) error { return c.JSONBlob(http.StatusOK, document) })
	e.POST("/introspect", func(c echo.Context) error {
		return c.JSON(http.StatusOK, map[string]bool{"active": good(c.FormValue("token"))})
	})
	e.GET("/verify", func(c echo.Context) error {
		if !good(strings.TrimPrefix(c.Request().Header.Get("Authorization"), "Bearer ")) {
			return c.NoContent(http.StatusUnauthorized)
		}
		return c.NoContent(http.StatusOK)
	})
	log.Fatal(e.Start(os.Args[1]))
}
