package jobs

import (
	"testing"
	"time"

	"github.com/keyturn/keyturn/internal/when"
)

var now = when.Of(time.Date(2027, 1, 15, 12, 0, 0, 0, time.FixedZone("far east", 13*3600)))

var schedules = map[string]string{
	"0 3 1 * *": "2027-02-01T03:00:00Z", "30 0 3 * * MON": "2027-01-18T03:00:30Z", " @Every  7d": "2027-01-21T23:00:00Z",
	"@daily": "2027-01-15T00:00:00Z", "0 0 29 2 *": "2028-02-29T00:00:00Z", "OFF": "-",
	"0 0 30 2 *": "refused", "CRON_TZ=UTC": "refused", "@every 0s": "refused", "": "refused", "* * * *": "refused", ", * * * *": "refused",
}

func TestSchedulesAreInUTC(t *testing.T) {
	for text, want := range schedules {
		got := "refused"
		if s, err := ParseSchedule(text); err == nil {
			got = s.Next(now).String()
		}
		if got != want {
			t.Errorf("%q gives %s, want %s", text, got, want)
		}
	}
}

func FuzzParseSchedule(f *testing.F) {
	for text := range schedules {
		f.Add(text)
	}
	f.Fuzz(func(t *testing.T, text string) {
		if s, err := ParseSchedule(text); err == nil && s.text != "off" && (s.Next(now) <= now || s.Interval(now) < time.Second) {
			t.Fatalf("%q is next due at %s, and then every %s", text, s.Next(now), s.Interval(now))
		}
	})
}
