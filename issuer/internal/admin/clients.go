package admin

import (
	"encoding/json"
	"net/http"
	"slices"

	"github.com/keyturn/keyturn/internal/clients"
	"github.com/keyturn/keyturn/issuer/internal/web"
)

// ListClients gives a page of clients.
func ListClients(c *web.Call) error {
	after, limit, err := c.Paging()
	page := struct {
		Clients []*clients.Client `json:"clients"`
		Next    string            `json:"next,omitempty"`
	}{Clients: []*clients.Client{}}
	page.Clients = slices.DeleteFunc(append(page.Clients, c.Node.Clients.All()...), func(c *clients.Client) bool { return c.ID <= after })
	if err == nil && len(page.Clients) > limit {
		page.Clients, page.Next = page.Clients[:limit], page.Clients[limit-1].ID
	}
	return c.Result(page, err)
}

type secret struct {
	Secret string `json:"client_secret"`
}

// AddClient makes a client.
func AddClient(c *web.Call) error {
	var body struct {
		ID string `json:"client_id"`
		clients.Settings
		secret
	}
	if err := c.ReadExactJSON(&body); err != nil {
		return err
	}
	saved, err := c.Node.Clients.Add(c.Ctx(), body.ID, body.Settings, body.Secret)
	if err != nil {
		return err
	}
	return c.Reply(http.StatusCreated, saved)
}

// ShowClient gives one client.
func ShowClient(c *web.Call) error {
	if client := c.Node.Clients.Get(c.PathValue("id")); client != nil {
		return c.Reply(http.StatusOK, client)
	}
	return clients.ErrNotFound
}

// SetClient changes the settings that the body names.
func SetClient(c *web.Call) error {
	var body json.RawMessage
	if err := c.ReadExactJSON(&body); err != nil {
		return err
	}
	var patch struct {
		*clients.Settings
		secret
	}
	if err := web.DecodeExact(body, &patch); err != nil {
		return err
	}
	return c.Result(c.Node.Clients.Update(c.Ctx(), c.PathValue("id"), func(s *clients.Settings) error {
		patch.Settings = s
		return web.DecodeExact(body, &patch)
	}, patch.Secret))
}

// RotateClientSecret gives a client the secret in the body, or a random one.
func RotateClientSecret(c *web.Call) error {
	var body secret
	if err := c.ReadExactJSON(&body); err != nil {
		return err
	}
	return c.Result(c.Node.Clients.RotateSecret(c.Ctx(), c.PathValue("id"), body.Secret))
}

// DeleteClient removes a client.
func DeleteClient(c *web.Call) error {
	return c.Done(c.Node.Clients.Delete(c.Ctx(), c.PathValue("id")))
}
