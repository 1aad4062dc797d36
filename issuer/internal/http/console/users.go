package console

import (
	"cmp"
	"errors"
	"net/url"
	"slices"
	"strings"

	"github.com/keyturn/keyturn/internal/base/refusal"
	"github.com/keyturn/keyturn/internal/people/accounts"
	"github.com/keyturn/keyturn/internal/wire"
	"github.com/keyturn/keyturn/issuer/internal/http/pages"
	"github.com/keyturn/keyturn/issuer/internal/http/web"
)

// Users is the section of that name.
var Users = &Section{kind: "users", title: "Users", list: listUsers, adding: addUser, one: showUser}

const pageSize = 50

func userRow(u wire.User) row {
	detail := slices.DeleteFunc([]string{u.FullName(), u.Email, strings.Join(u.Groups, ", ")}, func(text string) bool { return text == "" || text == u.Label() })
	return row{Name: u.ID, Title: u.Label(), Detail: refusal.Clip(strings.Join(detail, " · "), 200),
		Tags: slices.Concat(tagIf(u.Blocked, "blocked"), tagIf(slices.Contains(u.EffectiveRoles, accounts.AdminRole), "admin"))}
}

func listUsers(c *web.Call, d data) (rows []row, err error) {
	search := strings.TrimSpace(c.Form.Get("q"))
	if d["Searches"], d["Search"] = true, search; search != "" {
		if user, err := web.Ask(c, wire.ShowUser, none{}, search); err == nil && (user.ID == search || user.Email == search) {
			d["GoTo"] = user.ID
			return nil, nil
		}
	}
	page, err := web.Ask(c, wire.ListUsers, wire.UserFilter{Paging: wire.Paging{After: c.Form.Get("after"), Limit: pageSize}, Search: search})
	for _, u := range page.Users {
		rows = append(rows, userRow(u))
	}
	if d["Cut"] = search != "" && len(rows) == pageSize; page.Next != "" {
		d["Next"] = "?" + url.Values{"after": {page.Next}}.Encode()
	}
	return rows, err
}

var (
	usernameField = field{Name: "username", Label: "Username", Hint: "It may be empty if there is an address."}
	emailField    = field{Name: "email", Label: "E-mail address"}
	verifiedField = field{Name: "email_verified", Label: "The address is known to be theirs; after changing it, save and tick this again", Kind: check}
	rolesField    = field{Name: "roles", Label: "Roles", Hint: "One on each line. keyturn:admin opens this console.", Kind: list}
)

// sendField is offered only if mail can be sent.
func sendField(c *web.Call) []field {
	if !c.Node.Mail.On() {
		return nil
	}
	return []field{{Name: "send", Label: "Mail them the invitation", Kind: check}}
}

func invite(c *web.Call, id string, in object) (result, error) {
	invitation, err := web.Ask(c, wire.InviteUser, wire.NewInvitation{Send: in["send"] == true}, id)
	r := result{Name: id, Facts: []fact{{"Their link", invitation.URL, true}, {Label: "It expires", Text: invitation.ExpiresAt.Relative(c.Now)}},
		Notes: []string{"The link works once, and is shown only now. Whoever has it can set the account's password."}}
	if in["send"] == true {
		r.Notes = append(r.Notes, "It is also on its way by mail.")
	}
	return r, err
}

func addUser(c *web.Call) []action {
	fields := slices.Concat([]field{usernameField, emailField, {Name: "name", Label: "Name"}, groupsField(c, "groups", "Groups", "", false)}, sendField(c),
		rare(field{Name: "email_verified", Label: "The address is known to be theirs", Kind: check}, rolesField, field{Name: "password", Label: "Temporary password", Hint: "In place of an invitation. They change it at their first sign-in.", Kind: secret}))
	return []action{{Name: "add", Label: "Add a user", Effect: "They get a link with which they choose a password or a passkey.", fields: fields, values: object{"send": true},
		run: func(in object) (result, error) {
			in["no_password"], in["temporary_password"] = in["password"] == nil, in["password"] != nil
			user, err := send(c, wire.AddUser, in)
			if err != nil || in["password"] != nil {
				return result{Name: user.ID}, err
			}
			in["send"] = in["send"] == true && user.Email != ""
			r, err := invite(c, user.ID, in)
			if err != nil { // the user stands, so the form must not be sent again
				_, e := c.Explain(err)
				r = result{Name: user.ID, Failure: "They have no invitation yet. " + pages.Sentence(e.Message)}
			}
			return r, nil
		}}}
}

func showUser(c *web.Call, id string) (*thing, error) {
	u, err := web.Ask(c, wire.ShowUser, none{}, id)
	if err != nil {
		return nil, err
	}
	sessions, noSessions := web.Ask(c, wire.ListSessions, none{}, u.ID)
	factors, noFactors := web.Ask(c, wire.ListFactors, none{}, u.ID)
	identities, noIdentities := web.Ask(c, wire.ListIdentities, none{}, u.ID)
	t := &thing{row: userRow(u), Actions: userActions(c, u, len(factors.Factors) > 0),
		Facts: []fact{{"ID", u.ID, true}, {Label: "Roles, with those of groups", Text: cmp.Or(strings.Join(u.EffectiveRoles, ", "), "none")}, {Label: "Last sign-in", Text: "never"}},
		More:  data{"Sessions": sessions.Sessions, "Factors": factors.Factors, "Identities": identities.Identities, "Labels": pages.Labels{Call: c}}}
	if u.LastLoginAt != 0 {
		t.Facts[2].Text = u.LastLoginAt.Relative(c.Now)
	}
	if u.Source != "" {
		t.Facts = append(t.Facts, fact{Label: "Names and address follow", Text: u.Source})
	}
	t.settings = settings(c, wire.SetUser, u.ID, u.Profile, slices.Concat(
		[]field{usernameField, emailField, verifiedField, {Name: "name", Label: "Name"}, groupsField(c, "groups", "Groups", "", false), rolesField,
			{Name: "require_mfa", Label: "Must have a second factor", Kind: check}},
		rare(field{Name: "given_name", Label: "Given name"}, field{Name: "family_name", Label: "Family name"}, field{Name: "phone", Label: "Phone"},
			field{Name: "locale", Label: "Language", Hint: "Such as en-GB."}, field{Name: "picture", Label: "Picture's URL"}, field{Name: "tenant", Label: "Tenant"},
			field{Name: "claims", Label: "Claims", Hint: "A JSON object, for all their access tokens.", Kind: jsonArea},
			field{Name: "attributes", Label: "Attributes", Hint: `Such as {"desk": ["7"]}. Only a client's mapping puts one in a token.`, Kind: jsonArea})))
	if u.ID == c.SignIn.UserID {
		t.settings = t.settings.onlyIf(func(in object) error { return staysOperator(c, in, "") })
	}
	return t, cmp.Or(noSessions, noFactors, noIdentities)
}

func userActions(c *web.Call, u wire.User, hasFactors bool) []action {
	on := func(op wire.Op[none, none]) func(object) (result, error) {
		return simple(func() error { return ask(c, op, none{}, u.ID) })
	}
	const loggedOut = "Every session of theirs ends, and their tokens are void."
	actions := []action{
		{Name: "invite", Label: "Invite", Effect: "Makes a link with which they set a password or a passkey. Their earlier invitations stop working; a factor that they have is still asked for.",
			fields: sendField(c), run: func(in object) (result, error) { return invite(c, u.ID, in) }},
		{Name: "password", Label: "Set a password", Effect: loggedOut, done: "The password is set.", values: object{"temporary_password": true},
			fields: []field{{Name: "password", Label: "New password", Kind: secret, Required: true}, {Name: "temporary_password", Label: "They must change it at their next sign-in", Kind: check}},
			run: func(in object) (result, error) {
				_, err := send(c, wire.SetPassword, in, u.ID)
				return result{}, err
			}},
		{Name: "logout", Label: "End every session", Effect: loggedOut + " They can sign in again.", done: "Every session has ended.", run: on(wire.LogoutUser)},
		{Name: "end", Label: "End a session", Hidden: true, done: "The session has ended.",
			run: simple(func() error { return ask(c, wire.RevokeSession, none{}, c.Form.Get("session")) })},
		{Name: "unlink", Label: "Unlink", Hidden: true, Danger: true, done: "It is unlinked.", values: object{"provider": c.Form.Get("provider")},
			Effect: "They can no longer sign in through this provider, and leave its groups. " + loggedOut, fields: []field{{Name: "provider", Label: "Provider", Required: true}},
			run: simple(func() error {
				if err := notSignedInThrough(c, c.Form.Get("provider")); err != nil && u.ID == c.SignIn.UserID {
					return err
				}
				return ask(c, wire.UnlinkIdentity, none{}, u.ID, c.Form.Get("provider"))
			})},
		{Name: "unblock", Label: "Unblock", Hidden: !u.Blocked, Effect: "They can sign in again.", done: "The user can sign in again.",
			run: simple(func() error { return ask(c, wire.UnblockUser, none{}, u.ID) })},
	}
	if u.ID == c.SignIn.UserID { // an operator cannot shut themselves out by a slip, and changes their own factors at /account
		return actions
	}
	return append(actions, action{Name: "factors", Label: "Reset factors", Danger: true, Hidden: !hasFactors, done: "Their factors are removed.", run: on(wire.ResetFactors),
		Effect: "All their passkeys, authenticator apps and recovery codes are removed. " + loggedOut + " Make sure that it is really they who ask."},
		action{Name: "block", Label: "Block", Danger: true, Hidden: u.Blocked, Effect: loggedOut + " They cannot sign in until they are unblocked.",
			done: "The user is blocked, and every session has ended.", run: simple(func() error { return ask(c, wire.BlockUser, none{}, u.ID) })},
		deletion(c, wire.DeleteUser, u.ID, "The account goes, with its factors and links. "+loggedOut))
}

// findUser takes what an operator has typed for a user.
func findUser(c *web.Call, name string) (wire.User, error) {
	u, err := web.Ask(c, wire.ShowUser, none{}, cmp.Or(strings.TrimSpace(name), " "))
	if errors.Is(err, accounts.ErrNotFound) {
		err = refusal.Invalidf("no user has that username or address")
	}
	return u, err
}
