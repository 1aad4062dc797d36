// An API that accepts Keyturn's access tokens.
package main

import (
	"cmp"
	"context"
	"encoding/json"
	"log"
	"net/http"
	"os"
	"time"

	"github.com/keyturn/keyturn/jwks"
)

func main() {
	issuer := os.Getenv("ISSUER")
	if issuer == "" {
		log.Fatal("set ISSUER to the issuer's URL, such as http://127.0.0.1:8080")
	}
	v, err := jwks.NewVerifier(context.Background(), jwks.Config{
		Issuer:   issuer,
		Audience: cmp.Or(os.Getenv("AUDIENCE"), "https://api.example.org"),
		Leeway:   5 * time.Second,
		OnError:  func(err error) { log.Print(err) },
	})
	if err != nil {
		log.Fatal(err)
	}

	mux := http.NewServeMux()
	mux.Handle("GET /{$}", v.RequireScope("read")(http.HandlerFunc(whoami)))
	server := &http.Server{Addr: "127.0.0.1:" + cmp.Or(os.Getenv("PORT"), "3000"), Handler: mux, ReadHeaderTimeout: 10 * time.Second}
	log.Fatal(server.ListenAndServe())
}

func whoami(w http.ResponseWriter, r *http.Request) {
	w.Header().Set("Content-Type", "application/json")
	_ = json.NewEncoder(w).Encode(map[string]string{"sub": jwks.FromContext(r.Context()).Subject}) // the caller may have left
}
