package guests

import (
	"encoding/json"
	"errors"
	"net/url"
	"slices"
	"strings"
	"unicode"

	"github.com/keyturn/keyturn/internal/base/fetch"
	"github.com/keyturn/keyturn/internal/base/refusal"
	"github.com/keyturn/keyturn/internal/wire"
	"github.com/keyturn/keyturn/issuer/internal/protocol/clients"
)

const (
	// maxMetadata is the most bytes of a metadata document, and of what is kept of a registration.
	maxMetadata  = 5 << 10
	maxRedirects = 20
)

// Metadata is the part of a client's description (RFC 7591, 2) that Keyturn reads. Other members are ignored.
type Metadata struct {
	_             struct{}        `additionalProperties:"true"`
	RedirectURIs  []string        `json:"redirect_uris" required:"true" doc:"https, http on loopback, or a scheme of the app's own."`
	Name          string          `json:"client_name,omitempty"`
	AuthMethod    string          `json:"token_endpoint_auth_method,omitempty" enum:"none,client_secret_basic,client_secret_post,private_key_jwt"`
	GrantTypes    []string        `json:"grant_types,omitempty" doc:"All but authorization_code and refresh_token are left out."`
	ResponseTypes []string        `json:"response_types,omitempty"`
	JWKSURI       string          `json:"jwks_uri,omitempty"`
	JWKS          json.RawMessage `json:"jwks,omitempty"`
}

func badMetadata(format string, args ...any) error {
	return refusal.New(refusal.Invalid, "invalid_client_metadata", format, args...)
}

func isSecret(method string) bool {
	return method == "client_secret_basic" || method == "client_secret_post"
}

// narrow cuts m down to what a guest may have, and returns that as a client's settings.
func (m *Metadata) narrow(registry *clients.Registry) (s wire.ClientSettings, err error) {
	if err := checkRedirects(m.RedirectURIs); err != nil {
		return s, err
	}
	grants := []string{clients.AuthorizationCode, clients.RefreshToken}
	if len(m.GrantTypes) > 0 { // real clients list all that they can do anywhere
		grants = slices.DeleteFunc(grants, func(grant string) bool { return !slices.Contains(m.GrantTypes, grant) })
	}
	if !slices.Contains(grants, clients.AuthorizationCode) || (len(m.ResponseTypes) > 0 && !slices.Contains(m.ResponseTypes, "code")) {
		return s, badMetadata("the client needs the grant type authorization_code and the response type code")
	}
	if string(m.JWKS) == "null" {
		m.JWKS = nil
	}
	switch {
	case m.AuthMethod == "none" || isSecret(m.AuthMethod):
		m.JWKS, m.JWKSURI = nil, ""
	case m.AuthMethod != "private_key_jwt":
		return s, badMetadata("token_endpoint_auth_method must be none, client_secret_basic, client_secret_post or private_key_jwt")
	case m.JWKS == nil && !strings.HasPrefix(m.JWKSURI, "https://"):
		return s, badMetadata("private_key_jwt needs jwks, or an https jwks_uri")
	}
	m.GrantTypes, m.ResponseTypes, m.Name = grants, []string{"code"}, plain(m.Name)
	s.Name, s.Public, s.Grants, s.RedirectURIs, s.JWKS, s.JWKSURI = m.Name, m.AuthMethod == "none", grants, m.RedirectURIs, m.JWKS, m.JWKSURI
	if err := registry.CheckGuest(&s); err != nil {
		return s, badMetadata("%v", err)
	}
	m.RedirectURIs, m.JWKS = s.RedirectURIs, s.JWKS
	if text, _ := json.Marshal(m); len(text) > maxMetadata {
		return s, badMetadata("the client's name, redirect URIs and keys are larger than the limit of %d KiB", maxMetadata>>10)
	}
	return s, nil
}

// plain takes from a name what could reorder or hide the text around it on a page.
func plain(name string) string {
	visible := strings.Map(func(r rune) rune {
		if !unicode.IsPrint(r) && !unicode.IsSpace(r) {
			return -1
		}
		return r
	}, name)
	return strings.TrimSpace(refusal.Clip(strings.Join(strings.Fields(visible), " "), 60))
}

func isASCII(text string) bool {
	return !strings.ContainsFunc(text, func(r rune) bool { return r <= ' ' || r > '~' })
}

// notOfAnApp are further schemes that a browser or a system handles by itself. RFC 8252, 8.4 would refuse all without a dot, but editors use those.
var notOfAnApp = strings.Fields("ftp ftps sftp smb ws wss view-source filesystem intent mailto tel sms")

// checkRedirects wants hosts in ASCII, since the consent page shows them and other letters could pass for a known name.
func checkRedirects(uris []string) error {
	refuse := func(format string, args ...any) error {
		return refusal.New(refusal.Invalid, "invalid_redirect_uri", format, args...)
	}
	if len(uris) == 0 || len(uris) > maxRedirects {
		return refuse("redirect_uris must list 1 to %d URIs", maxRedirects)
	}
	for _, uri := range uris {
		why := clients.CheckRedirect(uri)
		u, _ := url.Parse(uri)
		if why == nil && (!isASCII(uri) || !isASCII(u.Host) || (strings.HasPrefix(u.Scheme, "http") && !fetch.IsSecure(uri))) {
			why = errors.New("must be in ASCII, and may be http only on loopback")
		}
		if why == nil && slices.Contains(notOfAnApp, u.Scheme) {
			why = errors.New("has a scheme that no app can own")
		}
		if why != nil {
			return refuse("the redirect URI %.100q %s", uri, why)
		}
	}
	return nil
}
