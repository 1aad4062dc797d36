package main

import (
	"strings"

	"github.com/keyturn/keyturn/internal/people/accounts"
	"github.com/keyturn/keyturn/internal/wire"
)

type usersCmd struct {
	Add          usersAdd          `cmd:"" help:"Add a user."`
	List         usersList         `cmd:"" help:"List the users."`
	Show         usersShow         `cmd:"" help:"Show a user."`
	Set          usersSet          `cmd:"" help:"Change what is named. A flag that repeats replaces the whole list."`
	Passwd       usersPasswd       `cmd:"" help:"Set a password, and end every session."`
	Invite       usersInvite       `cmd:"" help:"Print a link with which a user sets a password or a passkey."`
	Factors      usersFactors      `cmd:"" help:"List a user's passkeys and authenticator apps."`
	ResetFactors usersResetFactors `cmd:"" help:"Remove a user's factors and recovery codes, and end every session."`
	Identities   usersIdentities   `cmd:"" help:"List who a user is at providers."`
	Link         usersLink         `cmd:"" help:"Let a user sign in through a provider. For a directory, that replaces their password."`
	Unlink       usersUnlink       `cmd:"" help:"Unlink a user from a provider, and end every session."`
	Block        usersBlock        `cmd:"" help:"End every session, and refuse logins."`
	Unblock      usersUnblock      `cmd:"" help:"Allow logins again."`
	Logout       usersLogout       `cmd:"" help:"End every session."`
	Delete       usersDelete       `cmd:"" help:"End every session, and delete the user."`
	Import       usersImport       `cmd:"" help:"Take in users with their password hashes, from CSV, JSON, JSON Lines or a Keycloak realm export."`
}

type userArg struct {
	User string `arg:"" name:"name" help:"A username or an e-mail address, or an existing user's ID."`
}

type temporaryFlag struct {
	Temporary bool `help:"They must change the password at their next sign-in, and get no tokens until then."`
}

func (f temporaryFlag) given(password string) wire.GivenPassword {
	return wire.GivenPassword{NewPassword: wire.NewPassword{Password: password}, Temporary: wire.Temporary{TemporaryPassword: f.Temporary}}
}

type userFlags struct {
	Email         *string `placeholder:"ADDRESS" help:"E-mail address."`
	EmailVerified *bool   `negatable:"" help:"You know that the address is theirs."`
	Name          *string `placeholder:"TEXT" help:"Full name."`
	GivenName     *string `placeholder:"TEXT" help:"Given name."`
	FamilyName    *string `placeholder:"TEXT" help:"Family name."`
	Picture       *string `placeholder:"URL" help:"Where a picture of them is."`
	Locale        *string `placeholder:"TAG" help:"Their language, such as en-GB."`
	Phone         *string `placeholder:"NUMBER" help:"Phone number."`
	roleFlag
	Group      []string `help:"A group that they are in. Repeats."`
	Tenant     *string  `placeholder:"ID" help:"The tid claim."`
	Claim      []string `sep:"none" placeholder:"KEY=JSON" help:"A claim for access tokens. Repeats."`
	Attribute  []string `sep:"none" placeholder:"KEY=TEXT" help:"A value that only a client's mapping puts in a token. Repeats, also for one key."`
	RequireMFA *bool    `name:"require-mfa" negatable:"" help:"They must set up a second factor at their next sign-in, if they have none."`
	passwordFlag
	temporaryFlag
	NoPassword bool `help:"Leave them without a password, so that they cannot log in with one."`
}

func (f userFlags) patch(roles roleEditFlags) (wire.UserChange, error) {
	patch := wire.UserChange{Email: f.Email, EmailVerified: f.EmailVerified, Name: f.Name, GivenName: f.GivenName, FamilyName: f.FamilyName,
		Picture: f.Picture, Locale: f.Locale, Phone: f.Phone, Tenant: f.Tenant, RequireMFA: f.RequireMFA, RoleChange: f.change(roles)}
	if f.NoPassword && f.PasswordStdin {
		return patch, usagef("--no-password and --password-stdin do not go together")
	}
	if f.Group != nil {
		patch.Groups = &f.Group
	}
	if f.Claim != nil {
		claims, err := wire.ParseClaims(f.Claim)
		if patch.Claims = &claims; err != nil {
			return patch, usagef(`--claim %v; text needs quotes of its own, as in --claim 'plan="pro"'`, err)
		}
	}
	if f.Attribute != nil {
		attributes, err := wire.ParseAttributes(f.Attribute)
		if patch.Attributes = &attributes; err != nil {
			return patch, usagef("--attribute %v", err)
		}
	}
	return patch, nil
}

// noteUnverified is for after a command that gave a user an address, and did not say whether it is theirs.
func (f userFlags) noteUnverified(user wire.User) {
	if user.Email != "" && !user.EmailVerified && f.EmailVerified == nil {
		warn("the address is not verified, so apps such as oauth2-proxy and Kubernetes will refuse it; if you know that it is theirs: "+
			"keyturn users set %s --email-verified", quote(user.Label()))
	}
}

type usersAdd struct {
	userArg
	userFlags
}

func (c usersAdd) Run(s *shell) error {
	patch, err := c.patch(roleEditFlags{})
	if err != nil {
		return err
	}
	body := wire.NewUser{NoPassword: c.NoPassword, Temporary: wire.Temporary{TemporaryPassword: c.Temporary}}
	if accounts.Apply(patch, &body.Profile); strings.Contains(c.User, "@") && (body.Email == "" || body.Email == c.User) {
		body.Email = c.User
	} else {
		body.Username = c.User
	}
	if err := s.connect(); err != nil { // before anyone types a password in vain
		return err
	}
	if !c.NoPassword {
		if body.Password, err = c.password(); err != nil {
			return err
		}
	}
	return ask(s, wire.AddUser, body, func(user wire.User) {
		printf("Added the user %s with the ID %s.\n", user.Label(), user.ID)
		c.noteUnverified(user)
	})
}

type usersSet struct {
	userArg
	Username *string `placeholder:"NAME" help:"A new username."`
	userFlags
	roleEditFlags
	AddGroup    []string `placeholder:"GROUP" help:"A group to join. Repeats."`
	RemoveGroup []string `placeholder:"GROUP" help:"A group to leave. Repeats."`
}

func (c usersSet) Run(s *shell) error {
	patch, err := c.patch(c.roleEditFlags)
	if err != nil {
		return err
	}
	patch.Username, patch.AddGroups, patch.RemoveGroups = c.Username, c.AddGroup, c.RemoveGroup
	if c.Temporary && !c.PasswordStdin {
		return usagef("--temporary goes with a new password; see: keyturn users passwd")
	}
	if c.PasswordStdin { // first, since it is the more likely to be refused
		password, err := c.password()
		if err != nil {
			return err
		}
		if _, err := call(s, wire.SetPassword, c.given(password), c.User); err != nil {
			return err
		}
	}
	user, err := call(s, wire.SetUser, patch, c.User)
	if answer := s.answer; err == nil && c.NoPassword { // last, since it is not refused
		_, err = call(s, wire.RemovePassword, none{}, user.ID)
		s.answer = answer
	}
	if err != nil {
		return err
	}
	return s.show(func() {
		if printf("Changed the user %s.\n", c.User); c.Email != nil {
			c.noteUnverified(user)
		}
	})
}

type usersPasswd struct {
	userArg
	passwordFlag
	temporaryFlag
}

func (c usersPasswd) Run(s *shell) error {
	if _, err := call(s, wire.ShowUser, none{}, c.User); err != nil {
		return err
	}
	password, err := c.password()
	if err != nil {
		return err
	}
	return do(s, wire.SetPassword, c.given(password), "Set the password of "+c.User+", and ended every session.", c.User)
}

type (
	usersBlock   struct{ userArg }
	usersUnblock struct{ userArg }
	usersLogout  struct{ userArg }
	usersDelete  struct{ userArg }
	usersShow    struct{ userArg }
	usersList    struct {
		paging
		Group  string `help:"Only the members of this group."`
		Search string `placeholder:"TEXT" help:"Only those with this in a name or the address."`
	}
)

func (c usersBlock) Run(s *shell) error {
	return do(s, wire.BlockUser, none{}, "Blocked "+c.User+", and ended every session.", c.User)
}

func (c usersUnblock) Run(s *shell) error {
	return do(s, wire.UnblockUser, none{}, "Unblocked "+c.User+".", c.User)
}

func (c usersLogout) Run(s *shell) error {
	return do(s, wire.LogoutUser, none{}, "Ended every session of "+c.User+".", c.User)
}

func (c usersDelete) Run(s *shell) error {
	return do(s, wire.DeleteUser, none{}, "Deleted the user "+c.User+".", c.User)
}

func (c usersShow) Run(s *shell) error {
	return ask(s, wire.ShowUser, none{}, func(u wire.User) {
		claims, _ := u.Claims.Value() // cannot fail: they were decoded from JSON
		rows := []any{"ID", u.ID, "Username", u.Username, "E-mail", u.Email, "E-mail verified", u.EmailVerified, "Name", u.Name,
			"Given name", u.GivenName, "Family name", u.FamilyName, "Picture", u.Picture, "Locale", u.Locale, "Phone", u.Phone,
			"Roles", []string(u.Roles), "Groups", commas(u.Groups), "Roles from groups", u.EffectiveRoles[min(len(u.Roles), len(u.EffectiveRoles)):],
			"Tenant", u.Tenant, "Claims", claims, "Blocked", u.Blocked, "Created", u.CreatedAt, "Last login", moment(u.LastLoginAt)}
		if u.Source != "" {
			rows = append(rows, "Follows the provider", u.Source)
		}
		if attributes, _ := u.Attributes.Value(); u.Attributes != nil {
			rows = append(rows, "Attributes", attributes)
		}
		if u.RequireMFA {
			rows = append(rows, "Requires MFA", true)
		}
		if u.TemporaryPassword {
			rows = append(rows, "Password", "temporary")
		}
		fields(rows...)
	}, c.User)
}

func (c usersList) Run(s *shell) error {
	return ask(s, wire.ListUsers, wire.UserFilter{Paging: c.page(), Group: c.Group, Search: c.Search}, func(page wire.Users) {
		table("ID,USERNAME,E-MAIL,ROLES,BLOCKED", page.Users, func(u wire.User) []any {
			return []any{u.ID, u.Username, u.Email, []string(u.Roles), u.Blocked}
		})
		more(page.Next)
	})
}
