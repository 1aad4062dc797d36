package clients

import (
	"context"
	"encoding/json"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/keyturn/keyturn/internal/base/refusal"
	"github.com/keyturn/keyturn/internal/base/when"
	"github.com/keyturn/keyturn/internal/ledger/audit"
	"github.com/keyturn/keyturn/internal/wire"
	"github.com/keyturn/keyturn/storage"
)

// A guest is a client that no operator made. It gets tokens for the open resources alone. Since
// anyone can make one, guests are not held in memory: a request that names one reads its row.

// The ways in which a guest identifies itself.
const (
	ByRegistration = "registration"
	ByDocument     = "document"
)

const (
	// GuestPrefix begins the ID of a guest that has registered. The ID of one with a metadata document is that document's URL.
	GuestPrefix = "ktg_"
	// maxGuests is for each of the two ways, so that a flood of registrations shuts out no document.
	maxGuests = 10_000
	// A guest without a session is deleted this long after it came, or after a user last allowed it.
	keepUnused, keepUsed = when.Day, 90 * when.Day
)

// allowedGuest is the SQL condition for a guest that some user has allowed.
var allowedGuest = fmt.Sprintf(`(guest <> '' AND kept_until > created_at + %d)`, keepUnused.Milliseconds())

// IsStranger reports whether the client is a guest that no user has allowed yet. Anyone can make any number of those.
func (c *Client) IsStranger() bool { return c.IsGuest() && !c.allowed }

// IsGuest reports whether no operator made the client.
func (c *Client) IsGuest() bool { return c.Guest != "" }

// MayBeGuest reports whether guests are welcome, and id has the form of one's.
func (r *Registry) MayBeGuest(id string) bool {
	return len(r.Open) > 0 && (strings.HasPrefix(id, GuestPrefix) || strings.HasPrefix(id, "https://")) && checkID(id) == nil
}

// Find returns the client with an ID, or nil. It makes a query, on q, only for an ID that may be a guest's.
func (r *Registry) Find(ctx context.Context, q storage.Querier, id string) (*Client, error) {
	if c := r.Get(id); c != nil || !r.MayBeGuest(id) {
		return c, nil
	}
	found, err := load(ctx, q, `WHERE id = $1 AND guest <> ''`, id)
	if len(found) == 0 {
		return nil, err
	}
	return r.welcome(found[0]), nil
}

// welcome gives a guest the resources that are open on this node.
func (r *Registry) welcome(c *Client) *Client {
	c.Audiences, c.Scopes = r.Open.URLs(), r.Open.Scopes()
	return c
}

// GuestOf stands for the client of a live token, if that is a guest, so that checking the token makes no query. It has no rights.
func (r *Registry) GuestOf(id string, audience []string) *Client {
	if r.Get(id) != nil || !r.MayBeGuest(id) || len(audience) != 1 || !slices.Contains(r.Open.URLs(), audience[0]) {
		return nil
	}
	return &Client{Client: wire.Client{ID: id}}
}

// Stored reads any client from the store, as an operator sees it.
func (r *Registry) Stored(ctx context.Context, id string) (*Client, error) {
	return loadOne(ctx, r.DB, id)
}

// Own reads the operator's clients from the store.
func (r *Registry) Own(ctx context.Context) ([]*Client, error) { return load(ctx, r.DB, ownClients) }

// Guests returns up to limit guests whose IDs come after one, in that order.
func (r *Registry) Guests(ctx context.Context, after string, limit int) ([]*Client, error) {
	return load(ctx, r.DB, `WHERE guest <> '' AND id > $1 ORDER BY id LIMIT $2`, after, limit)
}

// CheckGuest tidies a guest's settings, and refuses those that cannot work.
func (r *Registry) CheckGuest(s *wire.ClientSettings) error {
	s.Consent, s.RequirePKCE, s.AllowGroups = true, true, []string{}
	return r.check(s, &wire.ClientSettings{})
}

// AddGuest stores a guest with settings from CheckGuest. If a guest has the ID, it takes these settings, but stays disabled if it is.
func (r *Registry) AddGuest(ctx context.Context, way, id string, s wire.ClientSettings) (saved Saved, err error) {
	err = r.DB.Write(ctx, func(tx *storage.Tx) error {
		if _, err := tx.Announce(ctx, "guests", 1); err != nil { // nobody watches it: its row makes guests take turns, so the limit is exact
			return err
		}
		var others int
		if err := tx.Get(ctx, &others, `SELECT COUNT(*) FROM (SELECT 1 FROM clients WHERE guest = $1 LIMIT $2) AS some_guests`, way, maxGuests); err != nil {
			return err
		}
		if known, err := tx.Exec(ctx, `UPDATE clients SET ver = ver WHERE id = $1`, id); err != nil { // the row's lock keeps this from undoing an operator's change
			return err
		} else if known > 0 {
			saved.Client, err = updateGuest(ctx, tx, id, s)
			return err
		}
		if others >= maxGuests {
			e := refusal.New(refusal.Limited, "too_many_clients", "this issuer has reached its limit of %d clients that came by %s; unused ones go after a day", maxGuests, way)
			e.RetryAfter = time.Hour
			return e
		}
		saved = Saved{Client: &Client{Client: wire.Client{ID: id, ClientSettings: s, Guest: way, CreatedAt: tx.Now}, Version: int64(tx.Now), knowsGroups: true}}
		if saved.needsSecret() {
			if err := r.setSecret(&saved, ""); err != nil {
				return err
			}
		}
		return put(ctx, tx, saved.Client)
	})
	if err != nil {
		return saved, err
	}
	r.Audit.Notice(ctx, audit.Event{Type: "client.registered", Actor: "client:" + id, Subject: id, Detail: refusal.Clip(way+": "+strings.Join(s.RedirectURIs, " "), 1000)})
	r.welcome(saved.Client)
	return saved, nil
}

func updateGuest(ctx context.Context, tx *storage.Tx, id string, s wire.ClientSettings) (*Client, error) {
	c, err := loadOne(ctx, tx, id)
	if err != nil {
		return nil, err
	}
	if !c.IsGuest() { // an operator has just made it
		return nil, errExists(id)
	}
	if s.Public && !c.Public && !c.IsStranger() { // its refresh tokens would work without its key
		return nil, refusal.New(refusal.Invalid, "invalid_client", "this client has had a key here, and cannot do without one until an operator has deleted it")
	}
	s.Disabled = c.Disabled
	c.ClientSettings = s
	return c, put(ctx, tx, c)
}

// Has reports whether a guest's settings are those that CheckGuest gave.
func (c *Client) Has(s wire.ClientSettings) bool {
	s.Disabled, s.Audiences, s.Scopes = c.Disabled, c.Audiences, c.Scopes
	text, _ := json.Marshal(s) // it was read from JSON
	return len(differences(text, c.ClientSettings)) == 0
}

// KeepGuest notes that a user has allowed a guest. The first time it takes its turn among the changes, since those that void tokens pass over strangers.
func (r *Registry) KeepGuest(ctx context.Context, c *Client) error {
	write := r.DB.Write
	if c.IsStranger() {
		write = r.DB.Change
	}
	return write(ctx, func(tx *storage.Tx) error {
		_, err := tx.Exec(ctx, `UPDATE clients SET kept_until = $1 WHERE id = $2`, tx.Now.Add(keepUsed), c.ID)
		return err
	})
}

// PurgeGuests deletes the guests that are not in use. One that an operator has disabled stays, or it could come back.
func (r *Registry) PurgeGuests(ctx context.Context) (int64, error) {
	return r.DB.Sweep(ctx, "clients", "id", `guest IN ('`+ByRegistration+`', '`+ByDocument+`') AND kept_until < $1 AND rules NOT LIKE '%"disabled":true%'
		AND NOT EXISTS (SELECT 1 FROM sessions WHERE client_id = clients.id)`, r.DB.Now())
}
