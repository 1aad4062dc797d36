package keycloak

import (
	"context"
	"maps"
	"math"
	"slices"
	"strings"

	"github.com/keyturn/keyturn/internal/base/refusal"
	"github.com/keyturn/keyturn/internal/people/groups"
)

// isOwn reports whether a client is one of those by which Keycloak is administered.
func (m *migration) isOwn(clientID string) bool {
	return slices.Contains([]string{"admin-cli", "broker", "realm-management", "security-admin-console"}, clientID) ||
		(m.realm.Realm == "master" && strings.HasSuffix(clientID, "-realm"))
}

// qualified returns the names that a realm's and its clients' roles have here. It leaves out a role whose name would mean something else.
func (m *migration) qualified(ofRealm []string, ofClients map[string][]string) (names []string) {
	add := func(client, role string) {
		name := role
		if client != "" {
			name = client + groups.OfClient + role
		}
		switch owner, _ := groups.SplitRole(name); {
		case m.isOwn(client):
			m.note(leftBehind, "roles that administer Keycloak; make an admin here with: keyturn users set NAME --add-role keyturn:admin", name)
		case strings.TrimSpace(name) == groups.AdminRole:
			m.note(leftBehind, "a role that would make an admin here", name)
		case owner != client || role == "*" || name != strings.TrimSpace(name) || strings.Contains(name, ",") || refusal.CheckText("", name, refusal.MaxName) != nil:
			m.note(leftBehind, "roles whose names cannot be kept, such as those with a comma or with "+groups.OfClient, name)
		default:
			names = append(names, name)
		}
	}
	for _, role := range ofRealm {
		add("", role)
	}
	for _, client := range slices.Sorted(maps.Keys(ofClients)) {
		for _, role := range ofClients[client] {
			add(client, role)
		}
	}
	return names
}

func (m *migration) readRoles() {
	m.composites = map[string][]string{}
	read := func(client string, roles []role) {
		for _, r := range roles {
			if included := m.qualified(r.Composites.Realm, r.Composites.Client); included != nil {
				for _, name := range m.qualified(nil, map[string][]string{client: {r.Name}}) {
					m.composites[name] = included
				}
			}
		}
	}
	read("", m.realm.Roles.Realm)
	for _, client := range slices.Sorted(maps.Keys(m.realm.Roles.Client)) {
		if !m.isOwn(client) {
			read(client, m.realm.Roles.Client[client])
		}
	}
}

// expand adds what roles include, as Keycloak does for a token. Its default roles are one such composite.
func (m *migration) expand(roles []string) []string { return m.expandUpTo(math.MaxInt, roles) }

// tooManyRoles is well past the bytes that a user, a group or a service may have, so a list that is cut there is still refused.
const tooManyRoles = 2 * groups.MaxRoleBytes

// expandUpTo stops once the list takes more than limit bytes, or the time would grow with the realm's roles times its users.
func (m *migration) expandUpTo(limit int, roles []string) (all []string) {
	seen := map[string]bool{}
	for queue := [][]string{roles}; len(queue) > 0; queue = queue[1:] {
		for _, role := range queue[0] {
			if seen[role] { // roles may include each other
				continue
			}
			seen[role], all, queue = true, append(all, role), append(queue, m.composites[role])
			if limit -= len(role) + len(`"",`); limit < 0 {
				return all
			}
		}
	}
	return all
}

func (m *migration) rolesOf(h holder) []string {
	return m.expandUpTo(tooManyRoles, m.qualified(h.RealmRoles, h.ClientRoles))
}

// groupName is the name here of the group at a path.
func groupName(path string) string {
	name, _ := groups.CheckName(strings.ReplaceAll("/"+strings.TrimPrefix(path, "/"), ",", "%2C"))
	return name
}

// readGroups flattens the groups. Each carries its parents' roles too.
func (m *migration) readGroups(ctx context.Context) error {
	view, err := m.node.Accounts.Groups.Current(ctx)
	if err != nil {
		return err
	}
	m.groups = map[string][]string{}
	seen := map[string]int{}
	var read func(parent string, inherited []string, list []group)
	read = func(parent string, inherited []string, list []group) {
		for _, g := range list {
			path := parent + "/" + g.Name
			name, carried := groupName(path), m.expandUpTo(tooManyRoles, slices.Concat(inherited, m.qualified(g.RealmRoles, g.ClientRoles)))
			roles, err := groups.CheckGroupRoles(carried)
			seen[name]++
			switch there, _ := view.ByName(name); {
			case name == "" || seen[name] > 1:
				delete(m.groups, name) // or the members of one would get the other's roles
				m.note(failed, "groups whose paths are too long, cannot be stored, or are another group's too, which then stays behind as well", path)
			case err != nil:
				m.note(failed, "groups: "+err.Error(), path)
			case there != nil && slices.Contains(there.Roles, groups.AdminRole):
				m.note(leftBehind, "the members of groups that are here already and have the role keyturn:admin", path)
			default:
				m.groups[name] = roles
				m.noteIf(name != path, check, "groups that have another name here and in tokens: a comma is %2C", path)
				m.noteIf(len(g.Attributes) > 0, leftBehind, "attributes of groups, which their members' tokens took on", path)
			}
			if len(path) <= 4*refusal.MaxName { // below that, every path is too long
				read(path, carried, g.SubGroups)
			} else {
				m.noteIf(len(g.SubGroups) > 0, failed, "all subgroups of these groups, whose paths are too long", path)
			}
		}
	}
	read("", nil, m.realm.Groups)
	return nil
}

func (m *migration) writeGroups(ctx context.Context) error {
	view, err := m.node.Accounts.Groups.Current(ctx)
	if err != nil {
		return err
	}
	for _, name := range slices.Sorted(maps.Keys(m.groups)) {
		if there, _ := view.ByName(name); there == nil {
			m.Groups.Brought++
		} else {
			m.Groups.There++
			m.noteIf(!slices.Equal(there.Roles, m.groups[name]), check, "groups that are here already with other roles, and are left as they are", name)
		}
	}
	return m.node.Accounts.Groups.AddMissing(ctx, m.groups)
}
