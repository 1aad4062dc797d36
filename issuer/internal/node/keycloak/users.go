package keycloak

import (
	"cmp"
	"encoding/json"
	"slices"
	"strings"

	"github.com/google/uuid"

	"github.com/keyturn/keyturn/internal/base/jsoncol"
	"github.com/keyturn/keyturn/internal/base/refusal"
	"github.com/keyturn/keyturn/internal/base/textfile"
	"github.com/keyturn/keyturn/internal/people/accounts"
	"github.com/keyturn/keyturn/internal/people/userfile"
	"github.com/keyturn/keyturn/internal/wire"
)

// whyBlocked is the attribute that tells why a user has arrived blocked. The report has only the first names.
const whyBlocked = "blocked_by_migration"

// readUsers reads those within the realm, and then those that follow it.
func (m *migration) readUsers(values *textfile.JSONReader, yield func(*userfile.Row) error) error {
	for number := 1; ; number++ {
		var value json.RawMessage
		if number <= len(m.realm.Users) {
			value = m.realm.Users[number-1]
		} else if !values.More() {
			return values.End()
		} else if err := values.Decode(&value); err != nil {
			return err
		}
		var u user
		row := &userfile.Row{Line: number}
		if row.Problem = explain("the user", json.Unmarshal(value, &u)); row.Problem != nil {
			row.Username = u.Username
		} else if u.ServiceAccountClientID != "" {
			if slices.ContainsFunc(m.realm.Clients, func(c client) bool { return c.ClientID == u.ServiceAccountClientID }) {
				m.services[u.ServiceAccountClientID] = u
			}
			continue
		} else {
			row.Problem = m.fill(&row.ImportedUser, u)
		}
		if err := yield(row); err != nil {
			return err
		}
	}
}

func (m *migration) fill(n *accounts.ImportedUser, u user) error {
	u.Username, u.Email = strings.ToLower(u.Username), strings.ToLower(u.Email) // as Keycloak does to those of a file that was written by hand
	name := cmp.Or(u.Username, u.Email)
	n.Username, n.GivenName, n.FamilyName, n.Roles = u.Username, u.FirstName, u.LastName, m.rolesOf(u.holder)
	n.Blocked, n.RequireMFA, n.EmailVerified = !u.Enabled, m.everyoneNeedsTwo, u.EmailVerified
	if id, err := uuid.Parse(u.ID); err == nil {
		n.ID = id.String()
	}
	m.noteIf(n.ID != u.ID, check, "users whose IDs are no UUIDs in lower case, so their sub changes, and their passkeys stop working", name)
	if n.Email, _ = accounts.CheckAddress(u.Email); n.Email == "" && u.Email != "" {
		m.note(leftBehind, "e-mail addresses that are not well-formed, of these users", name)
	}
	m.fillAttributes(n, u.Attributes)
	lost, err := userfile.TakeCredentials(n, u.Credentials, func(password string) error {
		n.Password, n.AnyPassword = password, true
		return refusal.CheckText("the password", password, 1024)
	})
	if err != nil {
		return err
	}
	m.noteIf(slices.ContainsFunc(u.Credentials, func(c userfile.Credential) bool { return c.Type == userfile.RecoveryCodes }),
		leftBehind, "recovery codes; these users can make new ones at /account", name)
	m.noteIf(u.ClientConsents != nil, leftBehind, "consents; these users are asked again", name)
	reasons := slices.Concat(m.fillProviders(n, u), m.fillActions(n, u))
	mayGoOffline := slices.Contains(n.Roles, offline) || slices.ContainsFunc(n.Groups, func(g string) bool { return slices.Contains(m.groups[g], offline) })
	m.noteIf(!mayGoOffline, check, "users without the role offline_access, who here get offline tokens from any client with that scope", name)
	for _, kind := range lost {
		reasons = append(reasons, "they have a credential that cannot be brought: "+kind)
	}
	if m.realm.VerifyEmail && !u.EmailVerified && !slices.Contains(u.RequiredActions, "VERIFY_EMAIL") {
		reasons = append(reasons, "they have yet to do VERIFY_EMAIL")
	}
	for _, why := range reasons {
		m.note(barred, "users, since "+why, name)
		n.Blocked, n.Attributes[whyBlocked] = true, reasons
	}
	if p := m.providers[u.FederationLink]; p != nil && p.Disabled && !n.Blocked { // or a password or a link would let in someone who has left
		m.note(barred, "users, until their directory is enabled and has been asked about them", name)
		n.Blocked, n.Barred = true, true
	}
	return n.Check()
}

func (m *migration) fillAttributes(n *accounts.ImportedUser, attributes lists) {
	n.Attributes = jsoncol.Lists{}
	n.Picture, _ = accounts.CheckPicture(attributes.get("picture"))
	n.Locale, _ = accounts.CheckLocale(attributes.get("locale"))
	n.Phone = refusal.Clip(attributes.get("phoneNumber"), refusal.MaxName)
	for name, values := range attributes {
		if len(m.attributes) < 10_000 {
			m.attributes[name] = true
		}
		for _, value := range values {
			if (fields[name] == "" || name == "phoneNumber") && !strings.HasPrefix(name, "LDAP_") {
				n.Attributes[name] = append(n.Attributes[name], string(value))
			}
		}
	}
}

// fillActions asks for what Keyturn can ask too, and returns why the user must be blocked.
func (m *migration) fillActions(n *accounts.ImportedUser, u user) (reasons []string) {
	for _, action := range u.RequiredActions {
		switch {
		case slices.ContainsFunc(m.realm.RequiredActions, func(a switched) bool { return a.Alias == action && !a.Enabled }): // Keycloak ignores it
		case action == "UPDATE_PASSWORD" && (n.Password != "" || n.PasswordHash != ""):
			n.Temporary = true
		case action == "CONFIGURE_TOTP" || strings.HasPrefix(action, "webauthn-register"):
			n.RequireMFA = true
		default:
			reasons = append(reasons, "they have yet to do "+refusal.Clip(action, 60))
		}
	}
	return reasons
}

// fillProviders sets the user's links and groups, and returns why the user must be blocked.
func (m *migration) fillProviders(n *accounts.ImportedUser, u user) (reasons []string) {
	name, hasPassword := cmp.Or(u.Username, u.Email), n.Password != "" || n.PasswordHash != ""
	link := func(p *provider, subject, label string) bool {
		if p == nil || subject == "" || refusal.CheckText("", subject, 255) != nil {
			return false
		}
		n.Identities = append(n.Identities, wire.Identity{NewIdentity: wire.NewIdentity{Provider: p.Name, Subject: subject}, Label: refusal.Clip(label, refusal.MaxName)})
		return true
	}
	for _, i := range u.FederatedIdentities {
		m.noteIf(!link(m.providers[i.IdentityProvider], i.UserID, i.UserName), leftBehind, "links to the provider "+i.IdentityProvider+", of these users", name)
	}
	hasPasskey := slices.ContainsFunc(n.Factors, func(f accounts.ImportedFactor) bool { return f.Alone })
	if len(u.FederatedIdentities) > 0 && !hasPassword && !m.realm.ResetPasswordAllowed && !hasPasskey { // so they get no password by mail here either
		if n.Source = refusal.Clip(u.FederatedIdentities[0].IdentityProvider, 64); n.Identities != nil {
			n.Source = n.Identities[0].Provider
		}
	}
	directory := m.providers[u.FederationLink]
	if entry, err := uuid.Parse(u.Attributes.get("LDAP_ID")); u.FederationLink != "" && err == nil && link(directory, entry.String(), name) {
		n.Source, n.InDirectory = directory.Name, !hasPassword
	} else if u.FederationLink != "" {
		directory, reasons = nil, []string{"the directory that they come from cannot be brought, or does not know them by a UUID"}
	}
	for _, path := range u.Groups {
		if group := directory.groupFor(groupName(path)); m.groups[group] != nil {
			n.Groups = append(n.Groups, group)
		} else {
			m.note(leftBehind, "memberships of the group "+path+", of these users", name)
		}
	}
	return reasons
}
