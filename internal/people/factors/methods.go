package factors

import (
	"cmp"
	"slices"
	"strconv"
	"strings"

	"github.com/keyturn/keyturn/internal/base/when"
)

// Methods says how a user has proved who they are: amr values (RFC 8176), with spaces between.
// Empty is a password, as in the sessions from before there were factors.
type Methods string

// Some methods.
const (
	ByPassword Methods = "pwd"
	// ByCode is a code from an authenticator app, or a recovery code.
	ByCode Methods = "otp"
	// ByProvider is a sign-in at another provider, whatever that asked for. RFC 8176 has no value for it, and this is Entra's.
	ByProvider Methods = "fed"
	// BySyncedPasskey is the commonest kind of passkey, used alone.
	BySyncedPasskey Methods = "swk user mfa" //nolint:gosec // amr values
)

// Via marks a proof as having come through the provider with an ID. Like recovered, it stays out of tokens.
func (m Methods) Via(providerID string) Methods { return m + " " + viaPrefix + Methods(providerID) }

const viaPrefix = "via:"

// Provider is the ID that Via was given, or "".
func (m Methods) Provider() string { return m.mark(viaPrefix) }

func (m Methods) mark(prefix string) string {
	_, rest, _ := strings.Cut(string(m), prefix)
	value, _, _ := strings.Cut(rest, " ")
	return value
}

// Since marks a sign-in at a provider with the earlier time at which that last checked the user.
func (m Methods) Since(at when.Time) Methods {
	return m + " " + sincePrefix + Methods(strconv.FormatInt(int64(at), 10))
}

const sincePrefix = "since:"

// AuthTime is when the user really authenticated, for a sign-in that was made here at a time.
func (m Methods) AuthTime(signedIn when.Time) when.Time {
	if since := m.mark(sincePrefix); since != "" {
		at, _ := strconv.ParseInt(since, 10, 64) // Since wrote it
		return when.Time(at)
	}
	return signedIn
}

// recovered marks a proof with a recovery code. It is no amr value, and stays out of tokens.
const recovered Methods = "recovery"

// Stale marks a sign-in at a provider that rested on an older one there. It too stays out of tokens.
const Stale Methods = "stale"

func (m Methods) values() []string { return strings.Fields(string(cmp.Or(m, ByPassword))) }

// AMR is the claim amr.
func (m Methods) AMR() []string {
	return slices.DeleteFunc(m.values(), func(value string) bool {
		return value == string(recovered) || value == string(Stale) || strings.HasPrefix(value, viaPrefix) || strings.HasPrefix(value, sincePrefix)
	})
}

// With adds a second factor to what has been proved.
func (m Methods) With(factor Methods) Methods {
	all := m.values()
	for value := range strings.FieldsSeq(string(factor) + " mfa") {
		if !slices.Contains(all, value) {
			all = append(all, value)
		}
	}
	return Methods(strings.Join(all, " "))
}

// Has reports whether value is among the methods.
func (m Methods) Has(value Methods) bool { return slices.Contains(m.values(), string(value)) }

// Level is the strength of a proof. Its names are the values of the claim acr.
type Level int

// The levels, in rising order.
const (
	OneFactor Level = iota
	TwoFactors
	// PhishingResistant is two factors, of which one is a passkey.
	PhishingResistant
)

// LevelNames are in the order of the levels.
var LevelNames = []string{"pwd", "mfa", "phr"}

func (l Level) String() string { return LevelNames[l] }

// ParseLevel returns the lowest of the levels that names has, since any one of them will do (RFC 9470, 3).
// If it has none, that is OneFactor and false.
func ParseLevel(names ...string) (level Level, known bool) {
	at := slices.IndexFunc(LevelNames, func(name string) bool { return slices.Contains(names, name) })
	return Level(max(at, 0)), at >= 0
}

// Level is how strong the methods are together.
func (m Methods) Level() Level {
	switch {
	case !m.Has("mfa"):
		return OneFactor
	case m.Has("hwk") || m.Has("swk"):
		return PhishingResistant
	}
	return TwoFactors
}
