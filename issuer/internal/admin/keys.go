// Package admin is the operator's API under /admin/v1. The commands are its clients.
package admin

import (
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
	return c.Result(c.Node.Keys.Rotate(c.Ctx(), body.Now))
}
