package console

import (
	"cmp"
	"fmt"
	"net/url"
	"slices"
	"strings"

	"github.com/keyturn/keyturn/internal/people/accounts"
	"github.com/keyturn/keyturn/internal/wire"
	"github.com/keyturn/keyturn/issuer/internal/http/web"
)

// Groups is the section of that name.
var Groups = &Section{kind: "groups", title: "Groups", list: listGroups, adding: addGroup, one: showGroup}

func isProvided(c *web.Call, group string) bool { return c.Node.Groups.CheckOwn(c.Ctx(), group) != nil }

func groupRow(g wire.Group) row {
	return row{Name: g.Name, Title: g.Name, Detail: strings.TrimSuffix(fmt.Sprintf("Members: %d · %s", g.Members, strings.Join(g.Roles, ", ")), " · ")}
}

func listGroups(c *web.Call, d data) (rows []row, err error) {
	page, err := web.Ask(c, wire.ListGroups, wire.Paging{After: c.Form.Get("after"), Limit: pageSize})
	for _, g := range page.Groups {
		rows = append(rows, groupRow(g))
	}
	if page.Next != "" {
		d["Next"] = "?" + url.Values{"after": {page.Next}}.Encode()
	}
	return rows, err
}

var groupRoles = field{Name: "roles", Label: "Roles", Hint: "Every member has these. One on each line.", Kind: list}

func addGroup(c *web.Call) []action {
	return []action{{Name: "add", Label: "Add a group", fields: []field{{Name: "name", Label: "Name", Required: true}, groupRoles},
		run: func(in object) (result, error) {
			g, err := send(c, wire.AddGroup, in)
			return result{Name: g.Name}, err
		}}}
}

func showGroup(c *web.Call, name string) (*thing, error) {
	g, err := web.Ask(c, wire.ShowGroup, none{}, name)
	if err != nil {
		return nil, err
	}
	page, err := web.Ask(c, wire.ListUsers, wire.UserFilter{Group: g.Name, Paging: wire.Paging{After: c.Form.Get("after"), Limit: pageSize}})
	var allowing []string
	for _, client := range c.Node.Clients.All() {
		if len(client.AllowGroups) > 0 && client.Admits([]string{g.Name}) {
			allowing = append(allowing, client.ID)
		}
	}
	apps := cmp.Or(strings.Join(allowing, ", "), "none")
	change := func(how wire.UserChange) func(object) (result, error) {
		return simple(func() error {
			u, err := findUser(c, c.Form.Get("user"))
			if err != nil {
				return err
			}
			return ask(c, wire.SetUser, how, u.ID)
		})
	}
	spare := func(object) error { return staysOperator(c, nil, g.Name) } // the operator must be able to do without the group
	save := settings(c, wire.SetGroup, g.Name, g, []field{groupRoles}).onlyIf(func(in object) error {
		if roles, changed := in["roles"].([]string); !changed || slices.Contains(roles, accounts.AdminRole) {
			return nil
		}
		return spare(in)
	})
	const loses = "its roles at once, and the clients that no other group opens to them"
	leave := action{Name: "leave", Label: "Remove a member", Hidden: true, Danger: true, done: "They have left the group.", fields: []field{{Name: "user", Kind: hidden}},
		run: change(wire.UserChange{RemoveGroups: []string{g.Name}})}
	if c.Form.Get("action") == leave.Name {
		u, err := findUser(c, c.Form.Get("user"))
		if err != nil {
			return nil, err
		}
		leave.values, leave.Effect = object{"user": u.ID}, u.Label()+" leaves the group, and loses "+loses+"."
		if u.ID == c.SignIn.UserID {
			leave = leave.onlyIf(spare)
		}
	}
	return &thing{row: groupRow(g), Facts: []fact{{Label: "Members", Text: fmt.Sprint(g.Members)}, {Label: "Clients that it opens", Text: apps}},
		settings: save,
		More:     data{"Members": page.Users, "Next": page.Next, "Provided": isProvided(c, g.Name)},
		Actions: []action{
			{Name: "join", Label: "Add a member", Hidden: isProvided(c, g.Name), Effect: "They get the group's roles at their next refresh.", done: "They are a member.",
				fields: []field{{Name: "user", Label: "Username or e-mail address", Required: true}}, run: change(wire.UserChange{AddGroups: []string{g.Name}})},
			leave, deletion(c, wire.DeleteGroup, g.Name, fmt.Sprintf("Its members (%d) lose %s (it opens: %s). The users stay.", g.Members, loses, apps)).onlyIf(spare)},
	}, err
}
