package jobs

import (
	"fmt"
	"strings"
	"time"

	"github.com/robfig/cron/v3"

	"github.com/keyturn/keyturn/internal/when"
)

// Schedule says when a job is due.
type Schedule struct {
	text string
	cron cron.Schedule // nil for off
}

var parser = cron.NewParser(cron.SecondOptional | cron.Minute | cron.Hour | cron.Dom | cron.Month | cron.Dow | cron.Descriptor)

// ParseSchedule reads cron in UTC (five fields, or six with seconds first), "@every 7d", or "off".
func ParseSchedule(text string) (Schedule, error) {
	s := Schedule{text: strings.Join(strings.Fields(strings.ToLower(text)), " ")}
	bad := func(why any) (Schedule, error) {
		return s, fmt.Errorf("%.60q is not a schedule such as \"0 3 1 * *\", \"@every 7d\" or \"off\": %.120v", text, why)
	}
	if s.text == "off" {
		return s, nil
	}
	if interval, ok := strings.CutPrefix(s.text, "@every "); ok {
		d, err := when.Parse(interval)
		if err != nil || d < time.Second {
			return bad("the interval must be from 1s to 3650d")
		}
		s.cron = cron.Every(d)
		return s, nil
	}
	if strings.Contains(s.text, "tz=") { // the parser panics on some of these
		return bad("schedules are always in UTC")
	}
	var err error
	if s.cron, err = parser.Parse("CRON_TZ=UTC " + s.text); err != nil {
		return bad(err)
	}
	if s.Next(when.Of(time.Date(2024, 1, 1, 0, 0, 0, 0, time.UTC))) == 0 {
		return bad("that day never comes")
	}
	return s, nil
}

// Next is the first due time after now, or 0 if there is none.
func (s Schedule) Next(now when.Time) when.Time {
	if s.cron == nil {
		return 0
	}
	if next := s.cron.Next(now.Std()); !next.IsZero() {
		return when.Of(next)
	}
	return 0
}

// Interval is the mean time between the next hundred runs, or 0 for off.
func (s Schedule) Interval(now when.Time) time.Duration {
	first := s.Next(now)
	last, runs := first, 0
	for ; runs < 100 && last != 0 && last.Sub(first) < 400*when.Day; runs++ {
		last = s.Next(last)
	}
	if last == 0 {
		return 0
	}
	return last.Sub(first) / time.Duration(runs)
}
