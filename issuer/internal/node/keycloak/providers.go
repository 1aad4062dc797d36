package keycloak

import (
	"cmp"
	"context"
	"maps"
	"regexp"
	"slices"
	"strings"

	"github.com/keyturn/keyturn/internal/base/refusal"
	"github.com/keyturn/keyturn/internal/wire"
)

// provider is an identity provider or a directory, as it is to be here.
type provider struct {
	wire.NewProvider
	// groupsAt is the path, with a slash at its end, under which Keycloak showed a directory's groups. It is empty if it read none from there.
	groupsAt string
	// nests is set if the directory's groups could also stand deeper than right under that path.
	nests, there bool
}

// groupFor returns the name of a group for a user of the directory p, which may be nil. The directory decides who is in its own.
func (p *provider) groupFor(name string) string {
	if p == nil || p.groupsAt == "" || !strings.HasPrefix(name, p.groupsAt) || (!p.nests && strings.Contains(name[len(p.groupsAt):], "/")) {
		return name
	}
	return p.Name + name[strings.LastIndexByte(name, '/'):]
}

// readProviders keeps those that can be added, since users are linked to them before they are.
func (m *migration) readProviders(ctx context.Context) error {
	m.providers = map[string]*provider{}
	for _, i := range m.realm.IdentityProviders {
		if p := m.upstream(i); p != nil {
			m.providers[i.Alias] = p
		}
	}
	for _, c := range m.realm.Components["org.keycloak.storage.UserStorageProvider"] {
		if p := m.directory(c); p != nil {
			m.providers[cmp.Or(c.ID, " "+c.Name)] = p
		}
	}
	for _, mapper := range m.realm.IdentityProviderMappers {
		m.note(leftBehind, "mappers of identity providers; the roles and groups that they have given stay, and no longer follow the provider", mapper.IdentityProviderAlias+": "+mapper.Name)
	}
	err := m.node.DB.Together(ctx, true, func(ctx context.Context) error {
		for _, key := range slices.Sorted(maps.Keys(m.providers)) {
			p := m.providers[key]
			if old := m.node.Providers.Get(p.Name); old != nil && old.Type == p.Type && (p.URL == "" || old.URL == p.URL) {
				p.there = true
			} else if _, err := m.node.Providers.Add(ctx, p.NewProvider); refusal.As(err) != nil {
				m.note(failed, "providers: "+err.Error(), p.Name)
				delete(m.providers, key)
			} else if err != nil {
				return err
			}
		}
		return nil
	})
	m.addGroupsOfDirectories()
	return err
}

// addGroupsOfDirectories gives a directory's groups the roles that Keycloak's copies of them had.
func (m *migration) addGroupsOfDirectories() {
	for _, key := range slices.Sorted(maps.Keys(m.providers)) {
		for _, name := range slices.Sorted(maps.Keys(m.groups)) {
			own := m.providers[key].groupFor(name)
			if had := m.groups[own]; own != name && had == nil {
				m.groups[own] = m.groups[name]
			} else if own != name { // two have one name there, and only what both give is safe
				m.groups[own] = slices.DeleteFunc(slices.Clone(had), func(role string) bool { return !slices.Contains(m.groups[name], role) })
			}
		}
	}
}

func (m *migration) writeProviders(ctx context.Context) error {
	for _, key := range slices.Sorted(maps.Keys(m.providers)) {
		p := m.providers[key]
		if p.there {
			m.Providers.There++
			continue
		}
		added, err := m.node.Providers.Add(ctx, p.NewProvider)
		if err != nil {
			return err
		}
		m.Providers.Brought++
		m.noteIf(added.CallbackURL != "", check, "providers at which the redirect URI ISSUER/signin/NAME/callback must be registered", p.Name)
	}
	return nil
}

func (m *migration) bar(p *provider, applies bool, why string) {
	if applies {
		p.Disabled = true
		m.note(barred, "providers, since "+why, p.Name)
	}
}

var notInName = regexp.MustCompile(`[^\w.-]+`)

func nameOf(text string) string {
	return refusal.Clip(strings.Trim(notInName.ReplaceAllString(text, "-"), "-."), 64)
}

func (m *migration) upstream(i identityProvider) *provider {
	p, c := &provider{}, i.Config
	p.Name, p.Type, p.Label, p.ClientID, p.Secret = nameOf(i.Alias), i.ProviderID, i.DisplayName, c.get("clientId"), c.get("clientSecret")
	first := m.judge(cmp.Or(i.FirstBrokerLoginFlowAlias, m.realm.FirstBrokerLoginFlow))
	p.Disabled, p.CreateUsers = !unlessFalse(i.Enabled), first.makesUsers && first.unknown == ""
	switch i.ProviderID {
	case "oidc", "keycloak-oidc":
		base, _, isKeycloak := strings.Cut(c.get("authorizationUrl"), "/protocol/openid-connect/")
		described, _, _ := strings.Cut(c.get("metadataDescriptorUrl"), "/.well-known/")
		p.Type, p.URL, p.Scopes = "oidc", cmp.Or(c.get("issuer"), described, map[bool]string{true: base}[isKeycloak]), strings.Fields(c.get("defaultScope"))
	case "google":
		p.AllowDomains = strings.FieldsFunc(c.get("hostedDomain"), func(r rune) bool { return r == ',' || r == ' ' })
		m.bar(p, slices.Contains(p.AllowDomains, "*"), "they take any hosted domain, and no personal account")
		p.AllowDomains = slices.DeleteFunc(p.AllowDomains, func(domain string) bool { return domain == "*" })
	case "github":
		p.URL = c.get("baseUrl")
	default:
		m.note(leftBehind, "identity providers of the type "+i.ProviderID, i.Alias)
		return nil
	}
	p.AllowAnyone = p.CreateUsers && len(p.AllowDomains) == 0 && p.Type != "oidc"
	m.noteIf(p.AllowAnyone, check, "providers through which anyone gets an account, as before", p.Name)
	m.noteIf(first.unknown != "", leftBehind, "first-login flows with the step "+first.unknown+", so these providers make no users", p.Name)
	m.noteIf(i.HideOnLogin || c.is("hideOnLoginPage"), check, "providers that were hidden, and have a button here", p.Name)
	m.bar(p, i.LinkOnly, "they were only for linking")
	m.bar(p, i.PostBrokerLoginFlowAlias != "", "a flow ran after each sign-in")
	m.bar(p, c.is("filteredByClaim"), "they let in only users with a certain claim")
	m.bar(p, strings.HasSuffix(c.get("clientAuthMethod"), "_jwt") || strings.HasPrefix(p.Secret, "${"), "Keycloak did not send them a secret, or kept it in a vault")
	return p
}

// readFrom gives the attribute of an entry from which Keyturn reads each of these properties.
var readFrom = map[string]string{"email": "mail", "firstName": "givenName", "lastName": "sn"}

func (m *migration) directory(c component) *provider {
	get := c.Config.get
	if c.ProviderID != "ldap" || !slices.Contains([]string{"entryuuid", "objectguid"}, strings.ToLower(cmp.Or(get("uuidLDAPAttribute"), "entryUUID"))) {
		m.note(leftBehind, "user federations other than LDAP with entryUUID or objectGUID", c.Name)
		return nil
	}
	p := &provider{}
	p.Name, p.Type, p.Disabled, p.BaseDN, p.OneLevel = nameOf(c.Name), "ldap", get("enabled") == "false", get("usersDn"), get("searchScope") == "1"
	urls := strings.Fields(get("connectionUrl"))
	p.URL, p.UsernameAttribute = append(urls, "")[0], get("usernameLDAPAttribute")
	p.UserFilter = allOf(get("userObjectClasses"), get("customUserSearchFilter"))
	if get("authType") != "none" {
		p.BindDN, p.Secret = get("bindDn"), get("bindCredential")
	}
	isActive := get("vendor") == "ad"
	p.GroupFilter = "(!(objectClass=*))" // none, unless a mapper read them
	for _, mapper := range c.SubComponents["org.keycloak.storage.ldap.mappers.LDAPStorageMapper"] {
		switch get, kind := mapper.Config.get, mapper.ProviderID; {
		case get("mode") == "IMPORT": // what it gave once is Keycloak's own since
		case kind == "group-ldap-mapper" && p.groupsAt == "":
			p.groupsAt, p.nests = strings.TrimSuffix(groupName(get("groups.path")), "/")+"/", get("preserve.group.inheritance") == "true"
			m.noteIf(p.nests, check, "directories whose groups could be nested; in mapped claims, each stands right under the mapper's path", p.Name)
			p.GroupBaseDN, p.GroupFilter = get("groups.dn"), allOf(get("group.object.classes"), get("groups.ldap.filter"))
			p.GroupsOneLevel = p.OneLevel // Keycloak has one scope for both
			m.noteIf(!strings.EqualFold(cmp.Or(get("group.name.ldap.attribute"), "cn"), "cn") || isActive ||
				!slices.Contains([]string{"member", "uniquemember", "memberuid"}, strings.ToLower(cmp.Or(get("membership.ldap.attribute"), "member"))), check,
				"directories in which other groups may be found than before, by their names, their members or their nesting; compare with: keyturn providers test NAME --user USER", p.Name)
			m.note(check, "directories whose groups are NAME/GROUP here; for their users, the directory alone decides about all groups under the mapper's path", p.Name)
		case kind == "group-ldap-mapper" || kind == "role-ldap-mapper":
			m.bar(p, true, "roles or further groups followed the directory, and would now stay as they are")
		case kind == "user-attribute-ldap-mapper" && readFrom[get("user.model.attribute")] != "":
			field := get("user.model.attribute")
			m.noteIf(!strings.EqualFold(get("ldap.attribute"), readFrom[field]), check,
				"directories whose users' "+field+" came from another attribute, and follows "+readFrom[field]+" from their next login", p.Name)
		case strings.HasPrefix(kind, "hardcoded") || (kind == "user-attribute-ldap-mapper" && fields[get("user.model.attribute")] == "" && !strings.HasSuffix(get("user.model.attribute"), "Timestamp")):
			m.note(leftBehind, "mappers of directories; what they have given stays, and no longer follows the directory", p.Name+": "+mapper.Name)
		}
	}
	m.noteIf(get("trustEmail") != "true", check, "directories whose addresses were not trusted, and count as verified here", p.Name)
	m.noteIf(len(urls) > 1, leftBehind, "further URLs of directories", p.Name)
	m.noteIf(strings.HasPrefix(p.URL, "ldap://") && get("startTls") != "true", check, "directories that were reached without TLS; off loopback, Keyturn needs StartTLS or ldaps", p.Name)
	m.bar(p, strings.HasPrefix(p.Secret, "${"), "Keycloak kept their password in a vault")
	m.bar(p, len(m.realm.FederatedUsers) > 0, "Keycloak kept factors or roles for users whom it had not imported, and those cannot be brought")
	return p
}

// allOf is the LDAP filter for entries of all the classes in a list, that also match filter.
func allOf(classes, filter string) string {
	for class := range strings.SplitSeq(classes, ",") {
		if class = strings.TrimSpace(class); class != "" {
			filter += "(objectClass=" + class + ")"
		}
	}
	if filter == "" {
		return ""
	}
	return "(&" + filter + ")"
}
