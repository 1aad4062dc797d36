package clients

import (
	"net/url"
	"regexp"
	"slices"
	"strings"

	"github.com/keyturn/keyturn/internal/base/fetch"
)

// RedirectsTo reports whether a sign-in may return to uri.
func (c *Client) RedirectsTo(uri string) bool {
	return redirects(c.RedirectURIs, c.RedirectPrefixes, uri)
}

// LogsOutTo reports whether a logout may return to uri.
func (c *Client) LogsOutTo(uri string) bool {
	return redirects(c.PostLogoutRedirectURIs, c.PostLogoutRedirectPrefixes, uri)
}

// redirects reports whether uri is one of exact, or is under one of prefixes. Texts are compared as they are, except for
// the port of a loopback address or of localhost, which a native app cannot know beforehand (RFC 8252, 7.3).
func redirects(exact, prefixes []string, uri string) bool {
	bare := withoutLoopbackPort(uri)
	return slices.ContainsFunc(exact, func(r string) bool { return withoutLoopbackPort(r) == bare }) ||
		slices.ContainsFunc(prefixes, func(prefix string) bool { return isUnder(withoutLoopbackPort(prefix), bare) && isPlain(uri) })
}

func withoutLoopbackPort(uri string) string {
	u, err := url.Parse(uri)
	if err != nil || !fetch.IsLoopback(u) || u.User != nil {
		return uri
	}
	if rest, ok := strings.CutPrefix(uri, "http://"+u.Host); ok {
		return "http://" + strings.TrimSuffix(strings.TrimSuffix(u.Host, u.Port()), ":") + rest
	}
	return uri
}

// isUnder also takes the prefix without its last slash.
func isUnder(prefix, uri string) bool {
	rest, ok := strings.CutPrefix(uri, strings.TrimSuffix(prefix, "/"))
	return ok && (rest == "" || strings.ContainsAny(rest[:1], "/?#"))
}

var (
	// leavesPath matches what a browser, a proxy or a server may take for a way up: a dot segment, also with
	// a parameter or a space after it, and what could become one or a separator when it is decoded.
	leavesPath = regexp.MustCompile(`(?i)/\.\.?(/|;|%3b|%20|%23|%3f|$)|\\|%(2e|2f|5c|25|[01].|7f|c0|c1|e0%[89]|ef%bc)`)
	// answerNames are the parameters that an app could take for a part of the issuer's answer.
	answerNames = strings.Fields("code state iss error session_state access_token id_token")
)

// isPlain reports whether an address stays where its text says.
func isPlain(uri string) bool {
	path, rest := uri, ""
	if at := strings.IndexAny(uri, "?#"); at >= 0 {
		path, rest = uri[:at], uri[at:]
	}
	_, err := url.Parse(uri)
	for _, parameter := range strings.FieldsFunc(rest, func(r rune) bool { return strings.ContainsRune("?&#;", r) }) {
		name, _, _ := strings.Cut(parameter, "=")
		name, _ = url.QueryUnescape(name)
		if name, _, _ = strings.Cut(name, "["); slices.Contains(answerNames, strings.ToLower(strings.TrimSpace(name))) { // PHP and Express read code[] as code
			return false
		}
	}
	return err == nil && len(uri) <= maxItem && !strings.ContainsFunc(uri, func(r rune) bool { return r <= ' ' || r > '~' }) && !leavesPath.MatchString(path)
}

func isWeb(u *url.URL) bool {
	return (u.Scheme == "http" || u.Scheme == "https") && u.Hostname() != "" && u.User == nil
}

// CheckRedirect says what is wrong with a redirect URI, as the end of a sentence about it.
func CheckRedirect(uri string) error {
	_, err := checkRedirect(uri)
	return err
}

func checkRedirect(uri string) (string, error) {
	u, err := url.Parse(uri)
	switch {
	case err != nil || u.Scheme == "" || strings.ContainsAny(uri, " #*"):
		return "", fault("must be an absolute URI without a fragment or a wildcard")
	case slices.Contains([]string{"javascript", "data", "vbscript", "file", "blob", "about"}, u.Scheme):
		return "", fault("has a scheme that no app can own")
	case strings.HasPrefix(u.Scheme, "http") && !isWeb(u):
		return "", fault("needs a host, and no user name")
	}
	return uri, nil
}

// CheckPrefix is CheckRedirect for a prefix.
func CheckPrefix(prefix string) error {
	_, err := checkPrefix(prefix)
	return err
}

func checkPrefix(prefix string) (string, error) {
	if err := CheckRedirect(prefix); err != nil {
		return "", err
	}
	if u, _ := url.Parse(prefix); u.Host == "" || u.User != nil || !strings.HasSuffix(prefix, "/") || strings.Contains(prefix, "?") || !isPlain(prefix) {
		return "", fault("must have a host, no query and no dot segment, and end in a slash")
	}
	return prefix, nil
}
