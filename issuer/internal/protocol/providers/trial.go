package providers

import (
	"cmp"
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/keyturn/keyturn/internal/people/accounts"
	"github.com/keyturn/keyturn/internal/people/directory"
	"github.com/keyturn/keyturn/internal/wire"
)

// Test goes through what can be tried without a user's password, past every cache, and stops at the first step that fails.
func (p *Provider) Test(ctx context.Context, user string) (steps wire.Steps) {
	fresh := *p
	if fresh.connect(); p.IsDirectory() {
		fresh.testDirectory(ctx, &steps, user)
	} else {
		fresh.testUpstream(ctx, &steps)
	}
	return steps
}

func (p *Provider) testUpstream(ctx context.Context, steps *wire.Steps) {
	e, err := p.endpoints.Get(ctx)
	if p.Type != github {
		if !steps.Add("discovery", "the issuer is "+e.Issuer, err) {
			return
		}
		if keys, err := p.fetchKeys(ctx); !steps.Add("keys", fmt.Sprintf("%d for signatures", len(keys)), err) {
			return
		}
	}
	// A made-up code must be refused for being made up, and not for the client's credentials.
	answer, err := p.redeem(ctx, e, rand.Text(), Trip{State: rand.Text()})
	if err == nil && !slices.Contains([]string{"invalid_grant", "bad_verification_code"}, answer.Error) {
		err = fmt.Errorf("the token endpoint says %.60q; check the client ID and the secret", answer.Error)
	}
	if steps.Add("client credentials", "not refused", err) {
		steps.Add("redirect URI", "only a sign-in shows whether "+p.CallbackURL+" is registered there", nil)
	}
}

func (p *Provider) testDirectory(ctx context.Context, steps *wire.Steps, name string) {
	server, err := p.server()
	var conn *directory.Conn
	if err == nil {
		conn, err = server.Dial(ctx)
	}
	if !steps.Add("connection", p.URL, err) {
		return
	}
	defer conn.Close()
	if !steps.Add("bind", "as "+cmp.Or(p.BindDN, "nobody"), conn.Login()) {
		return
	}
	now := p.store.DB.Now().Std()
	some, err := conn.Some(now)
	if err == nil && len(some) == 0 {
		err = errors.New("no user is found; check the base DN, the user filter and the service account's rights")
	}
	if !steps.Add("users", fmt.Sprintf("%d on the first page, under %s", len(some), p.BaseDN), err) {
		return
	}
	entry := some[0]
	if name != "" {
		if entry, err = conn.Find(name, now); err == nil && entry == nil {
			err = errors.New("no entry has that name")
		} else if err == nil && entry.Disabled {
			err = errors.New(entry.DN + " is disabled")
		}
		if err != nil {
			steps.Add("user", "", err)
			return
		}
		steps.Add("user", entry.DN+", with the ID "+entry.ID, nil)
	}
	person, err := p.person(conn, entry, &accounts.User{})
	if err == nil {
		err = person.Tidy()
	}
	steps.Add("groups", fmt.Sprintf("under %s, %s is in: %s", conn.GroupBase(), entry.Username, cmp.Or(strings.Join(person.Groups, ", "), "none")), err)
}
