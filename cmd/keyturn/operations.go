package main

import (
	"net/http"
	"net/url"

	"github.com/keyturn/keyturn/internal/audit"
	"github.com/keyturn/keyturn/internal/jobs"
	"github.com/keyturn/keyturn/sessions"
)

type sessionsCmd struct {
	List   sessionsList   `cmd:"" help:"List a user's live sessions."`
	Revoke sessionsRevoke `cmd:"" help:"End one session."`
}

type sessionsList struct{ userArg }

func (c sessionsList) Run(s *shell) error {
	var list struct{ Sessions []sessions.Session }
	if err := s.call(http.MethodGet, c.path()+"/sessions", nil, &list); err != nil {
		return err
	}
	return s.show(func() {
		table("ID,CLIENT,DEVICE,ADDRESS,CREATED,LAST USED", list.Sessions, func(s sessions.Session) []any {
			return []any{s.ID, s.ClientID, s.Device, s.Address, s.CreatedAt, s.LastUsedAt}
		})
	})
}

type sessionsRevoke struct {
	ID string `arg:"" help:"The session's ID."`
}

func (c sessionsRevoke) Run(s *shell) error {
	return s.do(http.MethodDelete, "/sessions/"+url.PathEscape(c.ID), nil, "Ended the session.")
}

type jobsCmd struct {
	List jobsList `cmd:"" help:"Show each job's schedule and latest run."`
	Now  jobsRun  `cmd:"" name:"run" help:"Run a job now."`
}

type jobsList struct{}

func (jobsList) Run(s *shell) error {
	var list struct{ Jobs []jobs.Job }
	if err := s.call(http.MethodGet, "/jobs", nil, &list); err != nil {
		return err
	}
	return s.show(func() {
		table("JOB,SCHEDULE,NEXT RUN,LAST RUN,RESULT", list.Jobs, func(j jobs.Job) []any {
			return []any{j.Name, j.Schedule, moment(j.DueAt), j.LastRunAt, j.LastResult}
		})
	})
}

type jobsRun struct {
	Job string `arg:"" enum:"rotate,purge" help:"Either rotate or purge."`
}

func (c jobsRun) Run(s *shell) error {
	var job jobs.Job
	if err := s.call(http.MethodPost, "/jobs/"+c.Job+"/run", nil, &job); err != nil {
		return err
	}
	return s.show(func() { printf("%s: %s\n", job.Name, job.LastResult) })
}

type auditCmd struct {
	User  string `placeholder:"NAME" help:"Only events about this user."`
	Type  string `placeholder:"TYPE" help:"Only this type, such as login.failed, or all of login."`
	Since string `placeholder:"WHEN" help:"Only since a while ago, such as 24h, or since an RFC 3339 time."`
	paging
}

func (c auditCmd) Run(s *shell) error {
	query := c.query()
	query["user"], query["type"], query["since"] = []string{c.User}, []string{c.Type}, []string{c.Since}
	var page audit.Page
	if err := s.call(http.MethodGet, "/audit?"+query.Encode(), nil, &page); err != nil {
		return err
	}
	return s.show(func() {
		table("TIME,TYPE,ACTOR,SUBJECT,ADDRESS,DETAIL", page.Events, func(e audit.Event) []any {
			return []any{e.Time, e.Type, e.Actor, e.Subject, e.Address, e.Detail}
		})
		more(page.Next)
	})
}
