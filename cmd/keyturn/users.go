package main

import (
	"encoding/json"
	"net/http"
	"net/url"
	"strings"

	"github.com/keyturn/keyturn/internal/accounts"
)

type usersCmd struct {
	Add     usersAdd     `cmd:"" help:"Add a user."`
	List    usersList    `cmd:"" help:"List the users."`
	Show    usersShow    `cmd:"" help:"Show a user."`
	Set     usersSet     `cmd:"" help:"Change what is named. A flag that repeats replaces the whole list."`
	Passwd  usersPasswd  `cmd:"" help:"Set a password, and end every session."`
	Block   usersBlock   `cmd:"" help:"End every session, and refuse logins."`
	Unblock usersUnblock `cmd:"" help:"Allow logins again."`
	Logout  usersLogout  `cmd:"" help:"End every session."`
	Delete  usersDelete  `cmd:"" help:"End every session, and delete the user."`
	Import  usersImport  `cmd:"" help:"Take in users with their password hashes, from CSV, JSON, JSON Lines or a Keycloak realm export."`
}

type userArg struct {
	User string `arg:"" name:"name" help:"A username or an e-mail address, or an existing user's ID."`
}

func (a userArg) path() string { return "/users/" + url.PathEscape(a.User) }

type userFlags struct {
	Email         *string  `placeholder:"ADDRESS" help:"E-mail address."`
	EmailVerified *bool    `negatable:"" help:"You know that the address is theirs."`
	Name          *string  `placeholder:"TEXT" help:"Full name."`
	Role          []string `help:"A role. Repeats."`
	Tenant        *string  `placeholder:"ID" help:"The tid claim."`
	Claim         []string `sep:"none" placeholder:"KEY=JSON" help:"A claim for access tokens. Repeats."`
	passwordFlag
}

func (f userFlags) patch() (accounts.Patch, error) {
	patch := accounts.Patch{Email: f.Email, EmailVerified: f.EmailVerified, Name: f.Name, Tenant: f.Tenant}
	if f.Role != nil {
		patch.Roles = (*accounts.Roles)(&f.Role)
	}
	if f.Claim != nil {
		patch.Claims = &accounts.Claims{}
	}
	for _, claim := range f.Claim {
		if key, value, _ := strings.Cut(claim, "="); json.Valid([]byte(value)) {
			(*patch.Claims)[key] = []byte(value)
		} else if claim != "" {
			return patch, usagef(`--claim %.60q is not KEY=JSON; text needs quotes of its own, as in --claim 'plan="pro"'`, claim)
		}
	}
	return patch, nil
}

type usersAdd struct {
	userArg
	userFlags
}

func (c usersAdd) Run(s *shell) error {
	patch, err := c.patch()
	if err != nil {
		return err
	}
	var body struct {
		accounts.Profile
		Password string `json:"password"`
	}
	if patch.Apply(&body.Profile); strings.Contains(c.User, "@") && (body.Email == "" || body.Email == c.User) {
		body.Email = c.User
	} else {
		body.Username = c.User
	}
	if err := s.connect(); err != nil { // before anyone types a password in vain
		return err
	}
	if body.Password, err = c.password(); err != nil {
		return err
	}
	var user accounts.User
	if err := s.call(http.MethodPost, "/users", body, &user); err != nil {
		return err
	}
	return s.show(func() { printf("Added the user %s with the ID %s.\n", user.Label(), user.ID) })
}

type usersSet struct {
	userArg
	Username *string `placeholder:"NAME" help:"A new username."`
	userFlags
}

func (c usersSet) Run(s *shell) error {
	patch, err := c.patch()
	if err != nil {
		return err
	}
	patch.Username = c.Username
	if c.PasswordStdin { // first, since it is the more likely to be refused
		password, err := c.password()
		if err != nil {
			return err
		}
		if err := s.call(http.MethodPost, c.path()+"/password", object{"password": password}, nil); err != nil {
			return err
		}
	}
	return s.do(http.MethodPatch, c.path(), patch, "Changed the user %s.", c.User)
}

type usersPasswd struct {
	userArg
	passwordFlag
}

func (c usersPasswd) Run(s *shell) error {
	if err := s.call(http.MethodGet, c.path(), nil, nil); err != nil {
		return err
	}
	password, err := c.password()
	if err != nil {
		return err
	}
	return s.do(http.MethodPost, c.path()+"/password", object{"password": password}, "Set the password of %s, and ended every session.", c.User)
}

type (
	usersBlock   struct{ userArg }
	usersUnblock struct{ userArg }
	usersLogout  struct{ userArg }
	usersDelete  struct{ userArg }
	usersShow    struct{ userArg }
	usersList    struct{ paging }
)

func (c usersBlock) Run(s *shell) error {
	return s.do(http.MethodPost, c.path()+"/block", nil, "Blocked %s, and ended every session.", c.User)
}

func (c usersUnblock) Run(s *shell) error {
	return s.do(http.MethodPost, c.path()+"/unblock", nil, "Unblocked %s.", c.User)
}

func (c usersLogout) Run(s *shell) error {
	return s.do(http.MethodPost, c.path()+"/logout", nil, "Ended every session of %s.", c.User)
}

func (c usersDelete) Run(s *shell) error {
	return s.do(http.MethodDelete, c.path(), nil, "Deleted the user %s.", c.User)
}

func (c usersShow) Run(s *shell) error {
	var u accounts.User
	if err := s.call(http.MethodGet, c.path(), nil, &u); err != nil {
		return err
	}
	claims, _ := u.Claims.Value() // it has just been JSON
	return s.show(func() {
		fields("ID", u.ID, "Username", u.Username, "E-mail", u.Email, "E-mail verified", u.EmailVerified, "Name", u.Name,
			"Roles", []string(u.Roles), "Tenant", u.Tenant, "Claims", claims, "Blocked", u.Blocked,
			"Created", u.CreatedAt, "Last login", moment(u.LastLoginAt))
	})
}

func (c usersList) Run(s *shell) error {
	var page accounts.Page
	if err := s.call(http.MethodGet, "/users?"+c.query().Encode(), nil, &page); err != nil {
		return err
	}
	return s.show(func() {
		table("ID,USERNAME,E-MAIL,ROLES,BLOCKED", page.Users, func(u *accounts.User) []any {
			return []any{u.ID, u.Username, u.Email, []string(u.Roles), u.Blocked}
		})
		more(page.Next)
	})
}
