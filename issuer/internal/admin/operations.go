package admin

import (
	"cmp"
	"errors"
	"time"

	"github.com/google/uuid"

	"github.com/keyturn/keyturn/internal/accounts"
	"github.com/keyturn/keyturn/internal/audit"
	"github.com/keyturn/keyturn/internal/refusal"
	"github.com/keyturn/keyturn/internal/when"
	"github.com/keyturn/keyturn/issuer/internal/web"
	"github.com/keyturn/keyturn/storage"
)

// ListJobs gives the scheduled jobs.
func ListJobs(c *web.Call) error {
	list, err := c.Node.Jobs.List(c.Ctx())
	return c.Result(map[string]any{"jobs": list}, err)
}

// RunJob runs a job now, and answers when it is done.
func RunJob(c *web.Call) error { return c.Result(c.Node.Jobs.Run(c.Ctx(), c.PathValue("name"))) }

// ListAudit gives a page of audit events, the newest first.
func ListAudit(c *web.Call) error { return c.Result(AuditPage(c)) }

// AuditPage returns the events that the call's query selects.
func AuditPage(c *web.Call) (page audit.Page, err error) {
	filter := audit.Filter{Type: c.QueryParam("type"), Subject: c.QueryParam("user")}
	if filter.After, filter.Limit, err = c.Paging(); err != nil {
		return page, err
	}
	if err := cmp.Or(refusal.CheckText("type", filter.Type, 100), refusal.CheckText("user", filter.Subject, refusal.MaxName)); err != nil {
		return page, err
	}
	if since := c.QueryParam("since"); since != "" {
		if ago, err := when.Parse(since); err == nil {
			filter.Since = c.Now.Add(-ago)
		} else if at, err := time.Parse(time.RFC3339, since); err == nil {
			filter.Since = when.Of(at)
		} else {
			return page, refusal.Invalidf("since must be a duration such as 24h, or an RFC 3339 time")
		}
	}
	if filter.Subject != "" { // a deleted user's events are still found by ID
		if user, err := c.Node.Accounts.Find(c.Ctx(), filter.Subject); err == nil {
			filter.Subject = user.ID
		} else if !errors.Is(err, accounts.ErrNotFound) || uuid.Validate(filter.Subject) != nil {
			return page, err
		}
	}
	return c.Node.Audit.List(c.Ctx(), filter)
}

// Backup streams a backup. Its secrets are as sealed as in the store.
func Backup(c *web.Call) error {
	ctx := c.Ctx()
	if err := c.Node.DB.Write(ctx, func(tx *storage.Tx) error {
		return c.Node.Audit.Record(ctx, tx, audit.Event{Type: "store.backed_up"})
	}); err != nil {
		return err
	}
	c.SetHeader("Content-Type", "application/octet-stream")
	return c.Node.DB.Backup(ctx, c.Response())
}
