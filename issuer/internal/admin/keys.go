// Package admin is the operator's API under /admin/v1. The commands are its clients.
package admin

import (
	"encoding/json"
	"net/http"
	"time"

	"github.com/keyturn/keyturn/internal/keyfile"
	"github.com/keyturn/keyturn/internal/refusal"
	"github.com/keyturn/keyturn/internal/when"
	"github.com/keyturn/keyturn/issuer/internal/web"
	"github.com/keyturn/keyturn/keyring"
)

// ListKeys gives the published keys, and when the schedule next rotates them.
func ListKeys(c *web.Call) error {
	job, err := c.Node.Jobs.Get(c.Ctx(), "rotate")
	return c.Result(struct {
		Keys         []keyring.Key `json:"keys"`
		NextRotation when.Time     `json:"next_scheduled_rotation"`
	}{c.Node.Keys.At(c.Now).Keys, job.DueAt}, err)
}

// RotateKeys rotates at the first safe moment, or at once if told to.
func RotateKeys(c *web.Call) error {
	var body struct {
		Now bool `json:"now"`
	}
	if err := c.ReadExactJSON(&body); err != nil {
		return err
	}
	return c.Result(c.Node.RotateKeys(c.Ctx(), body.Now))
}

// ListVerifiers gives the census.
func ListVerifiers(c *web.Call) error {
	verifiers, err := c.Node.Verifiers(c.Ctx())
	return c.Result(map[string]any{"verifiers": verifiers}, err)
}

// RevocationCaveat is the edge of what revoking a key can do.
const RevocationCaveat = "A verifier that does not follow the revocation feed trusts a revoked key until its cache turns over, " +
	"and may refuse the new keys' tokens until then."

// RevokeKeys revokes one key, or all.
func RevokeKeys(c *web.Call) error {
	var body struct {
		KID    string `json:"kid"`
		All    bool   `json:"all"`
		Logout bool   `json:"logout"`
	}
	if err := c.ReadExactJSON(&body); err != nil {
		return err
	}
	if body.All == (body.KID != "") {
		return refusal.Invalidf("name either one kid or all keys")
	}
	kids, err := c.Node.RevokeKeys(c.Ctx(), keyring.Leak{KID: body.KID, All: body.All}, body.Logout)
	return c.Result(map[string]any{"revoked": kids, "logout": body.Logout, "warning": RevocationCaveat}, err)
}

// ImportKeys takes in the keys of a file from another issuer.
func ImportKeys(c *web.Call) (err error) {
	body := struct {
		File string        `json:"file"`
		KID  string        `json:"kid"`
		Alg  string        `json:"alg"`
		Keep when.Duration `json:"keep"`
	}{Keep: when.Duration(30 * when.Day)}
	if err := c.ReadExactJSON(&body); err != nil {
		return err
	}
	if body.Alg != "" {
		if body.Alg, err = keyring.Algorithm(body.Alg); err != nil {
			return err
		}
	}
	keys, err := keyfile.Parse(body.File, body.KID, body.Alg)
	if err != nil {
		return err
	}
	imported, err := c.Node.Keys.Import(c.Ctx(), keys, time.Duration(body.Keep))
	return c.Result(map[string]any{"keys": imported}, err)
}

// ExportKeys gives the JWKS, and is not counted in the census.
func ExportKeys(c *web.Call) error {
	return c.Reply(http.StatusOK, json.RawMessage(c.Node.Keys.At(c.Now).JWKS))
}

// RotateMasterKey seals the store under a master key that the node has been given. Only its ID travels.
func RotateMasterKey(c *web.Call) error {
	var body struct {
		ID string `json:"key_id"`
	}
	if err := c.ReadExactJSON(&body); err != nil {
		return err
	}
	return c.Done(c.Node.RotateMasterKey(c.Ctx(), body.ID))
}
