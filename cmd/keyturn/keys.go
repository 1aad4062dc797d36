package main

import (
	"net/http"

	"github.com/keyturn/keyturn/internal/seal"
	"github.com/keyturn/keyturn/internal/when"
	"github.com/keyturn/keyturn/keyring"
)

type keysCmd struct {
	List   keysList   `cmd:"" help:"Show what signs now, what signs next, and when each old key goes."`
	Rotate keysRotate `cmd:"" help:"Let the next keys sign: at once if that is safe, else at the first safe moment."`
}

type keysList struct{}

func (keysList) Run(s *shell) error {
	var list struct {
		Keys      []keyring.Key
		Scheduled when.Time `json:"next_scheduled_rotation"`
	}
	if err := s.call(http.MethodGet, "/keys", nil, &list); err != nil {
		return err
	}
	return s.show(func() {
		table("KID,ALG,STATE,WHEN", list.Keys, func(k keyring.Key) []any { return []any{k.KID, k.Alg, k.State, outlook(k)} })
		if list.Scheduled == 0 {
			printf("\nNo rotation is scheduled.\n")
		} else {
			printf("\nNext scheduled rotation: %s\n", moment(list.Scheduled))
		}
	})
}

func outlook(k keyring.Key) string {
	switch {
	case k.State == "retiring":
		return "leaves the JWKS " + moment(k.PublishedUntil)
	case k.State == "active" && k.SignsUntil != 0:
		return "signs until " + moment(k.SignsUntil)
	case k.State == "active":
		return "signs since " + moment(k.SignsFrom)
	case k.SignsFrom != 0:
		return "signs from " + moment(k.SignsFrom)
	}
	return "published " + moment(k.PublishedAt) + ", signs at the next rotation"
}

type keysRotate struct {
	Now bool `help:"Rotate even inside the lead. Verifiers that lack the next keys will refuse good tokens."`
}

func (c keysRotate) Run(s *shell) error {
	var rotation keyring.Rotation
	if err := s.call(http.MethodPost, "/keys/rotate", object{"now": c.Now}, &rotation); err != nil {
		return err
	}
	if rotation.Forced {
		warn("%s", rotation.Reason)
	}
	return s.show(func() {
		if rotation.Booked {
			printf("Booked for %s: %s.\n", moment(rotation.EffectiveAt), rotation.Reason)
		} else {
			printf("Rotated. The old keys stay published until their last tokens have expired.\n")
		}
	})
}

type masterKeyCmd struct {
	Generate masterKeyGenerate `cmd:"" help:"Print a new master key."`
}

type masterKeyGenerate struct{}

func (masterKeyGenerate) Run() error {
	printf("%s\n", seal.Generate())
	return nil
}
