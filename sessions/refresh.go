package sessions

import (
	"context"
	"crypto/hmac"
	"errors"
	"runtime"
	"slices"
	"time"

	"github.com/keyturn/keyturn/internal/base/refusal"
	"github.com/keyturn/keyturn/internal/base/when"
	"github.com/keyturn/keyturn/internal/ledger/audit"
	"github.com/keyturn/keyturn/internal/ledger/seal"
)

var (
	errInvalid  = refusal.New(refusal.Unauthenticated, "token_invalid", "the refresh token is not valid")
	errExpired  = refusal.New(refusal.Unauthenticated, "token_expired", "the session has expired")
	errRevoked  = refusal.New(refusal.Unauthenticated, "token_revoked", "the session was ended")
	errReused   = refusal.New(refusal.Unauthenticated, "token_reused", "a spent refresh token was used again, so the session was ended")
	errBound    = refusal.New(refusal.Unauthenticated, "token_invalid", "the refresh token is bound to another key or certificate")
	errNotFound = refusal.New(refusal.NotFound, "session_not_found", "no such session")
)

// AnyClient is passed in place of a client ID when an operator asks. No client can have this ID.
const AnyClient = "\x00"

// Presented is a refresh token and who presents it.
type Presented struct {
	Token, ClientID string
	// Binding names the key or certificate that the caller has proved, if any. A session that is not bound yet becomes bound to it.
	Binding string
	// TokenLife is the lifetime of the access token that the caller is about to get.
	TokenLife time.Duration
	// Accept may refuse the request before anything changes. A refusal of the kind Forbidden does not hide reuse.
	Accept func(*Login) error
	// Meanwhile is called with the expected result while the commit is in progress. What
	// it makes is valid only if Refresh returns that same *Login.
	Meanwhile func(*Login)
}

func (s *Store) usable(r *row, now when.Time) error {
	switch {
	case r.Ended == endedByReuse:
		return errRevoked.WithHint("a spent refresh token was used again")
	case r.Ended != "" || r.User.Blocked:
		return errRevoked
	case now >= min(r.ExpiresAt, s.expiry(&r.Session)):
		return errExpired
	}
	return nil
}

// find returns the row of a genuine token of a live session of that client.
func (s *Store) find(text, clientID string, now when.Time) (token, *row, error) {
	t, genuine := parseToken(s.parts.Vault, text)
	if !genuine && t[0] == format { // another node may have just replaced the server key
		if err := s.parts.DB.CatchUp(context.Background()); err != nil {
			return t, nil, err
		}
		t, genuine = parseToken(s.parts.Vault, text)
	}
	if !genuine && s.Genuine(text) { // under a server key from before a logout of everyone
		return t, nil, errRevoked.WithHint("every session was ended")
	} else if !genuine {
		return t, nil, errInvalid
	}
	r, err := s.read(t.session(), now)
	switch {
	case err != nil:
		return t, nil, err
	case r == nil: // purged, or deleted with its user or client
		return t, nil, errExpired
	case r.ClientID != clientID && clientID != AnyClient:
		return t, nil, errInvalid
	}
	r.Served = max(r.Served, s.parts.Uptime.Served())
	return t, r, s.usable(r, now)
}

// catchUp returns the session's current token for t, which is that token or one spent within the grace.
func (s *Store) catchUp(t token, r *row) (token, error) {
	behind := r.Generation - t.generation()
	if behind < 0 { // the store has lost commits, as by a restore; nobody stole anything
		return t, errInvalid
	}
	if behind > 0 && !parseHistory(r.History).withinGrace(behind, r.Served, s.grace(r.ClientID)) {
		return t, errReused
	}
	for range behind {
		t = t.successor(s.parts.Vault)
	}
	if !hmac.Equal(t.hash(), r.TokenHash) {
		return t, errInvalid
	}
	return t, nil
}

// Refresh spends a token and returns its session with the successor, which is on disk by then.
func (s *Store) Refresh(ctx context.Context, p Presented) (*Login, error) {
	now, address := s.parts.DB.Now(), audit.OriginOf(ctx).Address
	for { // after a lost race the token is spent or the session ended, so this runs at most twice
		t, r, err := s.find(p.Token, p.ClientID, now)
		if err != nil {
			return nil, err
		}
		if r.Binding != "" && r.Binding != p.Binding {
			// The token is from before the binding: two parties had it, and the other one bound the session to its own key.
			if t.generation() < r.BoundFrom {
				return nil, s.reused(ctx, r)
			}
			return nil, errBound // even for a spent token, so that a thief without the key cannot end the session
		}
		current, err := s.catchUp(t, r)
		if refused := p.Accept(r.login("")); refused != nil {
			// A user may be shut out of a client for long, with the session alive. Theft must be caught meanwhile too.
			if e := refusal.As(refused); e == nil || e.Kind != refusal.Forbidden || !errors.Is(err, errReused) {
				return nil, refused
			}
		}
		switch {
		case errors.Is(err, errReused):
			return nil, s.reused(ctx, r)
		case err != nil:
			return nil, err
		case t.generation() < r.Generation:
			if address != r.Address {
				s.parts.Audit.Notice(ctx, audit.Event{Type: "refresh.grace_elsewhere", Actor: r.UserID, Subject: r.UserID,
					Detail: "session " + r.ID + " was last refreshed from " + r.Address})
			}
			if err := s.noteRetry(ctx, r, p.TokenLife, now); err != nil {
				return nil, err
			}
			return r.login(current.text(s.parts.Vault)), nil
		}
		if login, err := s.spend(t, r, now, address, p); login != nil || err != nil {
			return login, err
		}
	}
}

// noteRetry updates the row for a retry within the grace whose access token would outlive what the row records. That is rare: it
// happens after an outage, which does not use up the grace, for a client with a longer grace than the Policy's, or just after
// the client's token lifetime was raised.
func (s *Store) noteRetry(ctx context.Context, r *row, life time.Duration, now when.Time) error {
	if now.Sub(r.LastUsedAt) <= s.parts.Policy.Grace && r.tokenLifeAfter(life) == r.TokenLife {
		return nil
	}
	changed, err := s.parts.DB.Exec(ctx, `UPDATE sessions SET last_used_at = $1, token_life = $2 WHERE id = $3 AND ended = ''`,
		max(r.LastUsedAt, now), r.tokenLifeAfter(life), r.ID)
	if err == nil && changed == 0 {
		err = errRevoked
	}
	return err
}

// spend replaces the current token with its successor. It returns nil if another caller changed the row first.
func (s *Store) spend(t token, r *row, now when.Time, address string, p Presented) (*Login, error) {
	policy, h := s.parts.Policy, parseHistory(r.History)
	if wait := policy.RefreshLimit.Take(&h.window, &h.count, now); wait > 0 {
		return nil, refusal.TooMany("refreshes of this session", wait)
	}
	next := t.successor(s.parts.Vault)
	r.LastUsedAt, r.Address = max(r.LastUsedAt, now), address
	r.ExpiresAt = s.expiry(&r.Session)
	r.TokenLife = r.tokenLifeAfter(p.TokenLife)
	if r.Binding == "" && p.Binding != "" { // RFC 9449, 5
		r.Binding, r.BoundFrom = p.Binding, r.Generation+1
	}
	login := r.login(next.text(s.parts.Vault))
	committed := s.rotations.Start(rotation{r, next.hash(), h})
	runtime.Gosched() // so that the commit starts before the callers in its batch sign, and not after them
	p.Meanwhile(login)
	if won, err := committed(); err != nil || !won {
		return nil, err
	}
	return login, nil
}

// Peek returns the session of a token that is current or within the grace, with the token if it is current. It changes nothing.
func (s *Store) Peek(token, clientID string) (*Login, error) {
	t, r, err := s.find(token, clientID, s.parts.DB.Now())
	if err != nil {
		return nil, err
	}
	if current, err := s.catchUp(t, r); err != nil {
		return nil, err
	} else if current.generation() != t.generation() {
		token = ""
	}
	return r.login(token), nil
}

// Vouch is Peek for a caller who uses the token as a credential, so a reused token
// ends the session, as in Refresh. It refuses a bound token.
func (s *Store) Vouch(ctx context.Context, token, clientID string) (*Login, error) {
	t, r, err := s.find(token, clientID, s.parts.DB.Now())
	if err != nil {
		return nil, err
	}
	if r.Binding != "" {
		return nil, errInvalid.WithHint("a bound session does this with its access token")
	}
	if _, err := s.catchUp(t, r); errors.Is(err, errReused) {
		return nil, s.reused(ctx, r)
	} else if err != nil {
		return nil, err
	}
	return r.login(""), nil
}

// Owner returns the session of any genuine token of that client, spent or not, or nil if it is over.
// That is enough to log out with: presenting a spent token would end the session anyway.
func (s *Store) Owner(token, clientID string) (*Login, error) {
	r, err := s.rowOf(token, clientID)
	if r == nil || r.Ended != "" { // even an expired session may have access tokens to void
		return nil, err
	}
	return r.login(""), nil
}

// Origin is Owner, but also for a session that has ended. The sign-in that it came from may not have.
func (s *Store) Origin(token, clientID string) (*Login, error) {
	r, err := s.rowOf(token, clientID)
	if r == nil {
		return nil, err
	}
	return r.login(""), nil
}

// rowOf is find for a caller to whom a session that is over is no error. The row is nil if it is gone.
func (s *Store) rowOf(token, clientID string) (*row, error) {
	_, r, err := s.find(token, clientID, s.parts.DB.Now())
	if r != nil || errors.Is(err, errExpired) || errors.Is(err, errRevoked) {
		return r, nil
	}
	return nil, err
}

// Genuine reports whether this issuer made a token, whatever has become of its session. It makes no query.
func (s *Store) Genuine(token string) bool {
	return slices.ContainsFunc(append(s.parts.Vault.Former(seal.SessionKey), s.parts.Vault), func(vault *seal.Vault) bool {
		_, genuine := parseToken(vault, token)
		return genuine
	})
}
