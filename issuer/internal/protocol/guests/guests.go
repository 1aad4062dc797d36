// Package guests takes in the clients that no operator made, as MCP's are: by dynamic
// registration (RFC 7591), or by a client ID that is the URL of a metadata document.
package guests

import (
	"cmp"
	"context"
	"crypto/rand"
	"encoding/json"
	"errors"
	"net/url"
	"slices"
	"strings"

	"github.com/keyturn/keyturn/internal/base/fetch"
	"github.com/keyturn/keyturn/internal/base/refusal"
	"github.com/keyturn/keyturn/internal/ledger/audit"
	"github.com/keyturn/keyturn/internal/wire"
	"github.com/keyturn/keyturn/issuer/internal/protocol/clients"
	"github.com/keyturn/keyturn/issuer/internal/protocol/throttle"
)

// Door admits guests, within the limit per address.
type Door struct {
	Clients   *clients.Registry
	Addresses *throttle.Addresses

	documents fetch.Cache[wire.ClientSettings]
}

// Registered is the answer to a registration (RFC 7591, 3.2.1). It has no empty or null member, since some clients refuse those.
type Registered struct {
	ID       string `json:"client_id"`
	IssuedAt int64  `json:"client_id_issued_at"`
	Secret   string `json:"client_secret,omitempty"`
	// SecretExpiresAt is 0, for never, if there is a secret.
	SecretExpiresAt *int64 `json:"client_secret_expires_at,omitempty"`
	Metadata
}

// Count is the Registry's CountStranger.
func (d *Door) Count(ctx context.Context) error {
	return d.Addresses.Count(throttle.Guests, audit.OriginOf(ctx).Address, d.Clients.DB.Now())
}

// Register makes a guest with a new ID.
func (d *Door) Register(ctx context.Context, m Metadata) (r Registered, err error) {
	if len(d.Clients.Open) == 0 {
		return r, refusal.New(refusal.NotFound, "not_found", "this issuer lets no client register itself")
	}
	m.AuthMethod = cmp.Or(m.AuthMethod, "client_secret_basic")
	settings, err := m.narrow(d.Clients)
	if err == nil {
		err = d.Count(ctx)
	}
	if err != nil {
		return r, err
	}
	saved, err := d.Clients.AddGuest(ctx, clients.ByRegistration, clients.GuestPrefix+rand.Text(), settings)
	if err != nil {
		return r, err
	}
	if r = (Registered{ID: saved.ID, IssuedAt: saved.CreatedAt.Unix(), Secret: saved.Secret, Metadata: m}); r.Secret != "" {
		r.SecretExpiresAt = new(int64)
	}
	return r, nil
}

// Introduce brings a guest up to date with its metadata document, if id is the URL of one. It is for the start of an
// authorization. Later requests go by what was stored, so a session goes on while the document's host is away.
func (d *Door) Introduce(ctx context.Context, id string) error {
	if !strings.HasPrefix(id, "https://") || !d.Clients.MayBeGuest(id) {
		return nil
	}
	known, err := d.Clients.Find(ctx, d.Clients.DB, id)
	if err != nil || (known != nil && (!known.IsGuest() || known.Disabled)) {
		return err
	}
	if err := checkDocumentURL(id); err != nil {
		return err
	}
	if known == nil || known.IsStranger() {
		if err := d.Count(ctx); err != nil {
			return err
		}
	}
	document := d.documents.At(id, &fetch.Document[wire.ClientSettings]{Now: d.Clients.DB.Now, Strict: true,
		Fetch: func(ctx context.Context) (wire.ClientSettings, error) { return d.read(ctx, id) },
		OnError: func(err error) {
			d.Clients.Log.Info("cannot use a client's metadata document", "client_id", id, "error", err)
		},
	})
	settings, err := document.Get(ctx)
	if err == nil && known != nil && !known.Has(settings) { // another node may have stored a newer one
		settings, err = document.Refetch(ctx)
	}
	if err != nil {
		why := "it cannot be fetched" // the cause could tell a stranger what is on the issuer's network
		if refusal.As(err) != nil {
			why = err.Error()
		}
		return refusal.New(refusal.Invalid, "invalid_client", "the metadata document at client_id is of no use: %s", why)
	}
	if known == nil || !known.Has(settings) {
		_, err = d.Clients.AddGuest(ctx, clients.ByDocument, id, settings)
	}
	return err
}

func checkDocumentURL(id string) error {
	u, err := url.Parse(id)
	if err != nil || !fetch.IsSecure(id) || !isASCII(id) || !isASCII(u.Host) || strings.Contains(id, "#") || len(u.Path) < 2 ||
		slices.ContainsFunc(strings.Split(u.Path, "/"), func(segment string) bool { return segment == "." || segment == ".." }) {
		return refusal.New(refusal.Invalid, "invalid_client", "a client_id that is a URL must be in ASCII and have a path, and no user name, fragment or dot segment")
	}
	return nil
}

func (d *Door) read(ctx context.Context, id string) (s wire.ClientSettings, err error) {
	client := d.Clients.Strangers
	client.MaxSize = maxMetadata
	text, err := client.JSON(ctx, id, "")
	if errors.Is(err, fetch.ErrAnswer) {
		return s, badMetadata("%v", err)
	} else if err != nil {
		return s, err
	}
	var document struct {
		Metadata
		ID     string `json:"client_id"`
		Secret string `json:"client_secret"`
		// Methods is what draft-ietf-oauth-client-id-metadata-document, "Client Authentication", prefers to token_endpoint_auth_method.
		Methods []string `json:"token_endpoint_auth_methods_supported"`
	}
	switch err := json.Unmarshal(text, &document); {
	case err != nil:
		return s, badMetadata("it is not a JSON object of client metadata")
	case document.ID != id:
		return s, badMetadata("its client_id is not its own URL")
	case document.Secret != "" || isSecret(document.AuthMethod) || slices.ContainsFunc(document.Methods, isSecret):
		return s, badMetadata("a client whose metadata is public can have no secret")
	case slices.Contains(document.Methods, "private_key_jwt"):
		document.AuthMethod = "private_key_jwt"
	case document.Methods != nil && !slices.Contains(document.Methods, "none"):
		return s, badMetadata("token_endpoint_auth_methods_supported must have private_key_jwt or none")
	case document.Methods != nil && document.AuthMethod != "private_key_jwt":
		document.AuthMethod = "none"
	}
	document.AuthMethod = cmp.Or(document.AuthMethod, "none")
	return document.narrow(d.Clients)
}
