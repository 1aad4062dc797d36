package jwks_test

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"net/netip"

	"github.com/keyturn/keyturn/jwks"
)

func ExampleVerifier_Verify() {
	ctx, stop := context.WithCancel(context.Background())
	defer stop()
	v, err := jwks.NewVerifier(ctx, jwks.Config{Issuer: issuerURL, Audience: "https://api.example.org"})
	if err != nil {
		panic(err)
	}

	claims, err := v.Verify(ctx, serviceToken())
	fmt.Println(claims.Subject, claims.HasScope("read"), err)

	_, err = v.Verify(ctx, "not a token")
	fmt.Println(errors.Is(err, jwks.ErrInvalid))
	// Output:
	// reports true <nil>
	// true
}

func ExampleVerifier_RequireScope() {
	ctx, stop := context.WithCancel(context.Background())
	defer stop()
	v, err := jwks.NewVerifier(ctx, jwks.Config{Issuer: issuerURL, Audience: "https://api.example.org"})
	if err != nil {
		panic(err)
	}
	greet := http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		_, _ = io.WriteString(w, "hello, "+jwks.FromContext(r.Context()).Subject)
	})
	mux := http.NewServeMux()
	mux.Handle("GET /", v.RequireScope("read")(greet))
	mux.Handle("POST /", v.RequireScope("write")(greet))

	for _, method := range []string{"GET", "POST"} {
		request, response := httptest.NewRequest(method, "/", nil), httptest.NewRecorder()
		request.Header.Set("Authorization", "Bearer "+serviceToken())
		mux.ServeHTTP(response, request)
		fmt.Println(response.Code, response.Body)
	}
	// Output:
	// 200 hello, reports
	// 403 the token lacks a scope or a role
}

// Behind a proxy, say what it vouches for, so that bound tokens can be checked.
func ExampleConfig_behindAProxy() {
	cfg := jwks.Config{Holder: func(r *http.Request) jwks.Holder {
		h := jwks.HolderOf(r)
		h.URL = "https://api.example.org" + r.URL.Path
		h.Address, _ = netip.ParseAddr(r.Header.Get("X-Real-IP")) // which the proxy always overwrites
		return h
	}}

	request := httptest.NewRequest("GET", "/orders", nil)
	request.Header.Set("X-Real-IP", "192.0.2.7")
	holder := cfg.Holder(request)
	fmt.Println(holder.URL, holder.Address)
	// Output: https://api.example.org/orders 192.0.2.7
}
