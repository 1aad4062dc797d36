package node

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"sync"
	"time"

	"github.com/robfig/cron/v3"

	"github.com/keyturn/keyturn/internal/base/when"
	"github.com/keyturn/keyturn/internal/ledger/quota"
)

// poll is how often a node asks the store what has changed.
const poll = 200 * time.Millisecond

// Start begins a serving node's background work, which runs until Close.
func (n *Node) Start(ctx context.Context) error {
	if err := n.uptime.Beat(ctx); err != nil {
		return err
	}
	ctx, cancel := context.WithCancel(context.WithoutCancel(ctx))
	scheduler := cron.New(cron.WithLocation(time.UTC), cron.WithLogger(cron.DiscardLogger))
	for name := range n.Jobs.Work {
		scheduler.Schedule(cron.Every(time.Second), n.task(ctx, "job "+name, func(ctx context.Context) error {
			return n.Jobs.RunIfDue(ctx, name)
		}))
	}
	for _, c := range []struct {
		name  string
		every time.Duration
		work  func(context.Context) error
	}{
		{"erasing spent keys", time.Second, n.Keys.Upkeep},
		{"the census", time.Second, n.Census.Flush},
		{"back-channel logout", time.Second, n.outbox.Send},
		{"sending mail", time.Second, n.Mail.Send},
		{"logging commands' events", time.Second, n.Audit.Relay},
		{"tidying", time.Minute, n.tidy},
	} {
		scheduler.Schedule(cron.Every(c.every), n.task(ctx, c.name, c.work))
	}
	scheduler.Start()

	// These run on tickers, since cron would pause if the system's clock were set back.
	var loops sync.WaitGroup
	for every, task := range map[time.Duration]cron.Job{
		poll:        n.task(ctx, "following the store", n.DB.Sync),
		poll / 2:    n.task(ctx, "following up revocations", n.Revocations.FollowUp),
		time.Second: n.task(ctx, "keeping service time", n.uptime.Beat),
	} {
		loops.Go(func() {
			for tick := time.Tick(every); ; task.Run() {
				select {
				case <-ctx.Done():
					return
				case <-tick:
				}
			}
		})
	}
	n.stop = func() {
		cancel()
		<-scheduler.Stop().Done()
		loops.Wait()
		n.outbox.Wait()
		if n.DB.Current() {
			_ = n.uptime.Beat(ctx) // if this fails, the outage only seems up to a second longer
		}
	}
	return nil
}

// task wraps work so that its runs never overlap, and logs when it begins to fail and when it works again.
func (n *Node) task(ctx context.Context, name string, work func(context.Context) error) cron.Job {
	failing := false
	return cron.SkipIfStillRunning(cron.DiscardLogger)(cron.FuncJob(func() {
		defer func() {
			if cause := recover(); cause != nil {
				n.Log.Error(name+" panicked", "error", fmt.Sprint(cause))
			}
		}()
		err := work(ctx)
		switch {
		case ctx.Err() != nil:
		case err != nil && !failing:
			n.Log.Error(name+" fails", "error", err)
		case err == nil && failing:
			n.Log.Info(name + " works again")
		}
		failing = err != nil
	}))
}

// tidy deletes the short-lived data that callers can pile up between two runs of the purge job.
func (n *Node) tidy(ctx context.Context) error {
	_, err := n.Grants.Flows.Purge(ctx)
	_, guests := n.Clients.PurgeGuests(ctx)
	return errors.Join(err, guests, n.forget(ctx))
}

// forget deletes the part of that which the purge job has no count for.
func (n *Node) forget(ctx context.Context) error {
	n.Revocations.Forget()
	n.Grants.Addresses.Forget(n.DB.Now())
	return errors.Join(n.Grants.Logins.Forget(ctx), n.Once.Forget(ctx), n.Audit.Trim(ctx))
}

func (n *Node) rotate(ctx context.Context) (string, error) {
	rotation, err := n.Keys.Rotate(ctx, false)
	if rotation.Booked {
		return "booked for " + rotation.EffectiveAt.String(), err
	}
	return "rotated", err
}

func (n *Node) purge(ctx context.Context) (string, error) {
	now := n.DB.Now()
	var report []string
	for _, step := range []struct {
		what  string
		purge func(context.Context) (int64, error)
	}{
		{"sessions", n.Sessions.Purge},
		{"guests", n.Clients.PurgeGuests},
		{"codes", n.Grants.Flows.Purge},
		{"links", n.Links.Purge},
		{"unsent letters", n.Mail.Purge},
		{"unfinished factors", n.Factors.Purge},
		{"counts", func(ctx context.Context) (int64, error) { return quota.Purge(ctx, n.DB) }},
		{"revocations", n.Revocations.Purge},
		{"memberships", n.Groups.Purge},
		{"login addresses", n.Grants.Logins.Purge},
		// Keep retired keys for long, since a logout's id_token_hint may be signed by one.
		{"retired keys", func(ctx context.Context) (int64, error) {
			return n.Keys.Purge(ctx, now.Add(-n.SessionMax-365*when.Day))
		}},
		{"audit events", func(ctx context.Context) (int64, error) { return n.Audit.Purge(ctx, now.Add(-n.AuditRetention)) }},
	} {
		deleted, err := step.purge(ctx)
		if err != nil {
			return "", fmt.Errorf("purging %s: %w", step.what, err)
		}
		report = append(report, fmt.Sprintf("%d %s", deleted, step.what))
	}
	return "deleted " + strings.Join(report, ", "), n.forget(ctx)
}
