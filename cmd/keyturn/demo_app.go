package main

import (
	"encoding/json"
	"html/template"
	"net/http"

	"golang.org/x/oauth2"
)

// demoPage changes its address to /, so that a reload signs in again and does not send a spent code.
var demoPage = template.Must(template.New("").Parse(`<!doctype html>
<html lang="en"><meta charset="utf-8"><meta name="viewport" content="width=device-width, initial-scale=1">
<title>Demo app</title><link rel="icon" href="data:,"><link rel="stylesheet" href="{{.Issuer}}/style.css">
<script>history.replaceState(null, "", "/")</script>
<body class="narrow"><main>
{{with .User}}<h1>Hello, {{.name}}</h1>
<p>Keyturn has let you into this app, since you are in the group <strong>{{range $i, $name := .groups}}{{if $i}}, {{end}}{{$name}}{{end}}</strong></p>
<p>You have the roles <strong>{{range $i, $name := .roles}}{{if $i}}, {{end}}{{$name}}{{end}}</strong></p>
<p><a href="{{$.Issuer}}/console/groups">See your group in the console</a>, or <a href="{{$.Issuer}}/account">your account</a>.</p>
{{else}}<h1>Not signed in</h1><p><a href="/">Try again</a></p>{{end}}
</main></html>`))

// demoApp is an app that signs its user in, and shows what the issuer says of them.
func demoApp(issuer, own string) http.Handler {
	client := oauth2.Config{ClientID: "demo-app", RedirectURL: own + "/callback", Scopes: []string{"openid", "profile", "groups", "roles"},
		Endpoint: oauth2.Endpoint{AuthURL: issuer + "/oauth/authorize", TokenURL: issuer + "/oauth/token", AuthStyle: oauth2.AuthStyleInParams}}
	mux := http.NewServeMux()
	mux.HandleFunc("GET /{$}", func(w http.ResponseWriter, r *http.Request) {
		verifier := oauth2.GenerateVerifier()                                                                              // only this browser has it, so PKCE does the work of a state too
		http.SetCookie(w, &http.Cookie{Name: "demo_app", Value: verifier, HttpOnly: true, SameSite: http.SameSiteLaxMode}) //nolint:gosec // http on loopback
		http.Redirect(w, r, client.AuthCodeURL("", oauth2.S256ChallengeOption(verifier)), http.StatusFound)
	})
	user := func(r *http.Request) (claims map[string]any) {
		verifier, err := r.Cookie("demo_app")
		if err != nil {
			return nil
		}
		token, err := client.Exchange(r.Context(), r.URL.Query().Get("code"), oauth2.VerifierOption(verifier.Value))
		if err != nil {
			return nil
		}
		answer, err := client.Client(r.Context(), token).Get(issuer + "/oauth/userinfo")
		if err != nil {
			return nil
		}
		defer func() { _ = answer.Body.Close() }()
		if answer.StatusCode == http.StatusOK {
			_ = json.NewDecoder(answer.Body).Decode(&claims) // without them, the page says so
		}
		return claims
	}
	mux.HandleFunc("GET /callback", func(w http.ResponseWriter, r *http.Request) {
		_ = demoPage.Execute(w, object{"Issuer": issuer, "User": user(r)}) // it fails only if the browser has gone
	})
	return mux
}
