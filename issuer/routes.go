package issuer

import (
	"net/http"
	"strings"

	"github.com/keyturn/keyturn/internal/refusal"
	"github.com/keyturn/keyturn/issuer/internal/admin"
	"github.com/keyturn/keyturn/issuer/internal/auth"
	"github.com/keyturn/keyturn/issuer/internal/node"
	"github.com/keyturn/keyturn/issuer/internal/oauth"
	"github.com/keyturn/keyturn/issuer/internal/pages"
	"github.com/keyturn/keyturn/issuer/internal/web"
)

// routes is every route, with who may call it. There is no other way in.
func routes() []web.Route {
	var (
		public   = web.API{Dialect: web.Problems, CORS: web.AnyOrigin}
		protocol = web.API{Dialect: web.OAuth, CORS: web.ClientOrigins}
		app      = web.API{Dialect: web.Problems, CORS: web.FirstPartyOrigins}
		page     = web.API{Dialect: pages.Errors}
		plain    = web.API{Dialect: web.Problems}
		upload   = web.API{Dialect: web.Problems, Slow: true, Streams: true}
		long     = web.API{Dialect: web.Problems, Slow: true}
	)
	route := func(methods, path string, guard, handler web.Handler, api web.API) web.Route {
		return web.Route{Methods: methods, Path: path, Guard: guard, Handler: handler, API: api}
	}
	return []web.Route{
		route("GET HEAD", "/healthz", web.Anyone, healthy, plain),
		route("GET HEAD", "/readyz", web.Anyone, ready, plain),
		route("GET HEAD", "/openapi.json", web.Anyone, openAPI, public),
		route("GET HEAD", "/.well-known/jwks.json", web.Anyone, oauth.JWKS, public),
		route("GET HEAD", "/.well-known/openid-configuration", web.Anyone, oauth.Discovery, public),
		route("GET HEAD", "/.well-known/oauth-authorization-server", web.Anyone, oauth.Discovery, public),

		route("POST", "/oauth/token", oauth.AnyClient, oauth.Token, protocol),
		route("POST", "/oauth/introspect", oauth.ConfidentialClient, oauth.Introspect, protocol),
		route("POST", "/oauth/revoke", oauth.AnyClient, oauth.Revoke, protocol),
		route("GET", "/oauth/revocations", web.Anyone, oauth.Feed, protocol),
		route("POST", "/oauth/par", oauth.AnyClient, oauth.Push, protocol),
		route("POST", "/oauth/device", oauth.AnyClient, oauth.Device, protocol),
		route("GET POST", "/oauth/userinfo", oauth.OpenID, oauth.UserInfo, protocol),
		route("GET POST", "/oauth/authorize", pages.Visitor, pages.Authorize, page),
		route("GET POST", "/oauth/logout", pages.Visitor, pages.Logout, page),

		route("GET", "/", web.Anyone, pages.Home, page),
		route("GET", "/style.css", web.Anyone, pages.Style, plain),
		route("GET POST", "/signin", pages.OwnForm, pages.SignIn, page),
		route("GET POST", "/signup", pages.OwnForm, pages.SignUp, page),
		route("POST", "/consent", pages.OwnForm, pages.Consent, page),
		route("POST", "/signout", pages.OwnForm, pages.SignOut, page),
		route("GET POST", "/device", pages.SignedIn, pages.Device, page),
		route("GET", "/account", pages.SignedIn, pages.Account, page),
		route("POST", "/account/password", pages.SignedIn, pages.ChangePassword, page),
		route("POST", "/account/sessions", pages.SignedIn, pages.EndOwnSession, page),
		route("POST", "/account/consents", pages.SignedIn, pages.WithdrawConsent, page),

		route("GET HEAD", "/auth/client.js", web.Anyone, auth.ClientJS, public),
		route("POST", "/auth/register", web.Anyone, auth.Register, app),
		route("POST", "/auth/login", auth.App, auth.Login, app),
		route("POST", "/auth/refresh", auth.App, auth.Refresh, app),
		route("POST", "/auth/logout", auth.UserOrApp, auth.Logout, app),
		route("POST", "/auth/password", auth.User, auth.Password, app),
		route("GET", "/auth/me", auth.User, auth.Me, app),
		route("GET", "/auth/sessions", auth.User, auth.Sessions, app),
		route("DELETE", "/auth/sessions/:id", auth.User, auth.EndSession, app),
		route("*", "/auth/verify", auth.Visitor, auth.Verify, plain),
		route("*", "/auth/verify/*", auth.Visitor, auth.Verify, plain),

		route("GET", "/admin/v1/keys", web.Admin, admin.ListKeys, plain),
		route("POST", "/admin/v1/keys/rotate", web.Admin, admin.RotateKeys, plain),
		route("GET", "/admin/v1/keys/verifiers", web.Admin, admin.ListVerifiers, plain),
		route("POST", "/admin/v1/keys/revoke", web.Admin, admin.RevokeKeys, long),
		route("POST", "/admin/v1/keys/import", web.Admin, admin.ImportKeys, plain),
		route("GET", "/admin/v1/keys/export", web.Admin, admin.ExportKeys, plain),
		route("POST", "/admin/v1/master-key/rotate", web.Admin, admin.RotateMasterKey, plain),
		route("GET", "/admin/v1/clients", web.Admin, admin.ListClients, plain),
		route("POST", "/admin/v1/clients", web.Admin, admin.AddClient, plain),
		route("GET", "/admin/v1/clients/:id", web.Admin, admin.ShowClient, plain),
		route("PATCH", "/admin/v1/clients/:id", web.Admin, admin.SetClient, plain),
		route("DELETE", "/admin/v1/clients/:id", web.Admin, admin.DeleteClient, plain),
		route("POST", "/admin/v1/clients/:id/rotate-secret", web.Admin, admin.RotateClientSecret, plain),
		route("GET", "/admin/v1/users", web.Admin, admin.ListUsers, plain),
		route("POST", "/admin/v1/users", web.Admin, admin.AddUser, plain),
		route("POST", "/admin/v1/users/import", web.Admin, admin.ImportUsers, upload),
		route("GET", "/admin/v1/users/:user", web.Admin, admin.ShowUser, plain),
		route("PATCH", "/admin/v1/users/:user", web.Admin, admin.SetUser, plain),
		route("DELETE", "/admin/v1/users/:user", web.Admin, admin.DeleteUser, plain),
		route("POST", "/admin/v1/users/:user/password", web.Admin, admin.SetPassword, plain),
		route("POST", "/admin/v1/users/:user/block", web.Admin, admin.BlockUser, plain),
		route("POST", "/admin/v1/users/:user/unblock", web.Admin, admin.UnblockUser, plain),
		route("POST", "/admin/v1/users/:user/logout", web.Admin, admin.LogoutUser, plain),
		route("GET", "/admin/v1/users/:user/sessions", web.Admin, admin.ListSessions, plain),
		route("DELETE", "/admin/v1/sessions/:id", web.Admin, admin.RevokeSession, plain),
		route("POST", "/admin/v1/tokens/inspect", web.Admin, admin.InspectToken, plain),
		route("POST", "/admin/v1/tokens/revoke", web.Admin, admin.RevokeToken, plain),
		route("GET", "/admin/v1/jobs", web.Admin, admin.ListJobs, plain),
		route("POST", "/admin/v1/jobs/:name/run", web.Admin, admin.RunJob, long),
		route("GET", "/admin/v1/audit", web.Admin, admin.ListAudit, plain),
		route("GET", "/admin/v1/backup", web.Admin, admin.Backup, long),

		route("GET", "/console", pages.Operator, pages.Keys, page),
		route("POST", "/console/keys/rotate", pages.Operator, pages.RotateKeys, page),
		route("GET POST", "/console/keys/revoke", pages.Operator, pages.RevokeKeys, page),
		route("GET", "/console/users", pages.Operator, pages.Users, page),
		route("GET POST", "/console/users/:user", pages.Operator, pages.User, page),
		route("GET", "/console/clients", pages.Operator, pages.Clients, page),
		route("GET", "/console/audit", pages.Operator, pages.Audit, page),
		route("GET POST", "/console/jobs", pages.Operator, pages.Jobs, page),
	}
}

// newRouter serves the routes under base, the path of the issuer's URL.
func newRouter(n *node.Node, base string) http.Handler {
	router := web.NewRouter(n)
	for _, route := range routes() {
		router.Mount(base+route.Path, route)
		switch {
		case base == "":
		case strings.HasSuffix(route.Path, "/oauth-authorization-server"): // RFC 8414, 3.1
			router.Mount(route.Path+base, route)
		case route.Path == "/healthz" || route.Path == "/readyz": // a probe should not need to know the issuer
			router.Mount(route.Path, route)
		}
	}
	return router
}

func healthy(c *web.Call) error { return c.Reply(http.StatusOK, map[string]string{"status": "ok"}) }

// ready holds through a short outage of the database, so that a balancer keeps the JWKS in reach.
func ready(c *web.Call) error {
	select {
	case <-c.Node.Draining:
		return refusal.New(refusal.Unavailable, "shutting_down", "this node is shutting down")
	default:
	}
	if err := c.Node.Fresh(); err != nil {
		return err
	}
	return healthy(c)
}
