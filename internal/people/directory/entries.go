package directory

import (
	"cmp"
	"errors"
	"fmt"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"time"

	ber "github.com/go-asn1-ber/asn1-ber"
	"github.com/go-ldap/ldap/v3"
	"github.com/google/uuid"
)

// Entry is a user of a directory.
type Entry struct {
	// ID is the entryUUID or the objectGUID, which a rename keeps.
	ID, DN                                       string
	Username, Email, Name, GivenName, FamilyName string
	Disabled                                     bool
	// MustChange is set by Verify for a right password that the directory allows only for choosing another.
	MustChange bool

	// uid is how a posixGroup lists the user.
	uid string
	// reset says that an administrator has set the password.
	reset bool
}

var (
	attributeName = regexp.MustCompile(`^([A-Za-z][A-Za-z0-9-]*)?$`)
	// placeholder stands for the typed name in a filter. The other two spellings are those of other products.
	placeholder = regexp.MustCompile(`\{username\}|\{0\}|%s`)
	// noWildcard matches a placeholder in a comparison other than equality (RFC 4515, 3).
	noWildcard = regexp.MustCompile(`[:~<>]=[^()]*(` + placeholder.String() + `)`)
)

func fill(filter, value string) string { return placeholder.ReplaceAllLiteralString(filter, value) }

func (c *Conn) usernameAttribute() string {
	if c.active {
		return cmp.Or(c.UsernameAttribute, "sAMAccountName")
	}
	return cmp.Or(c.UsernameAttribute, "uid")
}

// everyone is the filter that all who may sign in match.
func (c *Conn) everyone() string {
	switch {
	case placeholder.MatchString(c.UserFilter):
		return strings.ReplaceAll(fill(c.UserFilter, "*"), "**", "*")
	case c.active: // a computer is a user there too
		return "(&(objectClass=user)(!(objectClass=computer))" + c.UserFilter + ")"
	}
	return "(&(" + c.usernameAttribute() + "=*)" + c.UserFilter + ")"
}

func (c *Conn) users(filter string, most int, now time.Time) ([]*Entry, error) {
	found, _, err := c.search(query{base: c.BaseDN, oneLevel: c.OneLevel, filter: filter, enough: func(found []*ldap.Entry) bool { return len(found) > most },
		attributes: []string{c.usernameAttribute(), "entryUUID", "objectGUID", "uid", "cn", "mail", "displayName", "givenName", "sn",
			"userAccountControl", "accountExpires", "nsAccountLock", "pwdAccountLockedTime", "pwdStartTime", "pwdEndTime", "pwdReset"}})
	entries := make([]*Entry, len(found))
	for i, f := range found {
		get := f.GetEqualFoldAttributeValue
		entries[i] = &Entry{DN: f.DN, Username: cmp.Or(naming(f, c.usernameAttribute()), get("cn")), uid: naming(f, "uid"), Email: get("mail"),
			Name: cmp.Or(get("displayName"), get("cn")), GivenName: get("givenName"), FamilyName: get("sn"), Disabled: disabled(get, now),
			reset: strings.EqualFold(get("pwdReset"), "true")}
		id, bad := uuid.Parse(get("entryUUID"))
		if c.active {
			id, bad = uuid.FromBytes(swapGUID(f.GetEqualFoldRawAttributeValue("objectGUID")))
		}
		if entries[i].ID = id.String(); bad != nil {
			return nil, fmt.Errorf("the entry %.200q shows no entryUUID or objectGUID", f.DN)
		}
	}
	return entries, err
}

// naming returns the value of an attribute that is in the entry's DN, or else its first. A rename may leave the old value before the new one.
func naming(e *ldap.Entry, attribute string) string {
	if dn, err := ldap.ParseDN(e.DN); err == nil && len(dn.RDNs) > 0 {
		for _, value := range e.GetEqualFoldAttributeValues(attribute) {
			if slices.ContainsFunc(dn.RDNs[0].Attributes, (&ldap.AttributeTypeAndValue{Type: attribute, Value: value}).EqualFold) {
				return value
			}
		}
	}
	return e.GetEqualFoldAttributeValue(attribute)
}

// swapGUID turns a GUID's bytes into a UUID's, or back: its first three fields are little-endian.
func swapGUID(id []byte) []byte {
	if id = slices.Clone(id); len(id) == 16 {
		slices.Reverse(id[0:4])
		slices.Reverse(id[4:6])
		slices.Reverse(id[6:8])
	}
	return id
}

// disabled reads the marks of Active Directory, 389 and OpenLDAP's password policy. A lock after wrong passwords
// does not count, or anyone could end a user's sessions by guessing.
func disabled(get func(string) string, now time.Time) bool {
	const accountDisable, ticksPerSecond, secondsFrom1601 = 2, 10_000_000, 11_644_473_600
	control, _ := strconv.ParseInt(get("userAccountControl"), 10, 64)
	expires, _ := strconv.ParseInt(get("accountExpires"), 10, 64)
	start, _ := ber.ParseGeneralizedTime([]byte(get("pwdStartTime")))
	end, endless := ber.ParseGeneralizedTime([]byte(get("pwdEndTime")))
	return now.Before(start) || (endless == nil && !now.Before(end)) || control&accountDisable != 0 || (expires > 0 && expires/ticksPerSecond-secondsFrom1601 <= now.Unix()) ||
		strings.EqualFold(get("nsAccountLock"), "true") || strings.HasPrefix(get("pwdAccountLockedTime"), "00000101")
}

// ErrAmbiguous is the error for a name that several entries have.
var ErrAmbiguous = errors.New("several entries have that name")

// Find returns the user with a username or an address, or nil.
func (c *Conn) Find(name string, now time.Time) (*Entry, error) {
	name = ldap.EscapeFilter(name)
	filters := []string{fill(c.UserFilter, name)}
	if !placeholder.MatchString(c.UserFilter) { // the username first, since people can often edit their own address
		filters = []string{"(&" + c.everyone() + "(" + c.usernameAttribute() + "=" + name + "))"}
		if strings.Contains(name, "@") {
			filters = append(filters, "(&"+c.everyone()+"(|(mail="+name+")(userPrincipalName="+name+")))")
		}
	}
	for _, filter := range filters {
		switch found, err := c.users(filter, 1, now); {
		case err != nil:
			return nil, err
		case len(found) > 1:
			return nil, ErrAmbiguous
		case len(found) == 1:
			return found[0], nil
		}
	}
	return nil, nil
}

// SharesName reports whether another user has an entry's username.
func (c *Conn) SharesName(e *Entry, now time.Time) (bool, error) {
	return c.anyHas(c.usernameAttribute(), e.Username, now, func(other *Entry) bool { return other.ID != e.ID })
}

// SharesAddress reports whether another user has an entry's address. A disabled one does not count: it is often the same person's from before.
func (c *Conn) SharesAddress(e *Entry, now time.Time) (bool, error) {
	return c.anyHas("mail", e.Email, now, func(other *Entry) bool { return other.ID != e.ID && !other.Disabled })
}

func (c *Conn) anyHas(attribute, value string, now time.Time, counts func(*Entry) bool) (bool, error) {
	const most = 99
	found, err := c.users("(&"+c.everyone()+"("+attribute+"="+ldap.EscapeFilter(value)+"))", most, now)
	if errors.Is(err, ErrTooMuch) { // the user's own entry has been read, so that is another's
		return true, nil
	}
	return len(found) > most || slices.ContainsFunc(found, counts), err
}

// ByIDs returns, by ID, those of some entries that are still among the users.
func (c *Conn) ByIDs(ids []string, now time.Time) (map[string]*Entry, error) {
	var filter strings.Builder
	for _, id := range ids {
		if parsed, _ := uuid.Parse(id); c.active {
			filter.WriteString("(objectGUID=")
			for _, b := range swapGUID(parsed[:]) {
				fmt.Fprintf(&filter, `\%02x`, b)
			}
			filter.WriteString(")")
		} else {
			filter.WriteString("(entryUUID=" + parsed.String() + ")")
		}
	}
	found, err := c.users("(&"+c.everyone()+"(|"+filter.String()+"))", len(ids), now)
	byID := map[string]*Entry{}
	for _, e := range found {
		byID[e.ID] = e
	}
	return byID, err
}

// Some returns the first page of users.
func (c *Conn) Some(now time.Time) ([]*Entry, error) { return c.users(c.everyone(), 0, now) }

// GroupBase is where groups are looked for: by default the domain that the users are in.
func (c *Conn) GroupBase() string {
	base, _ := ldap.ParseDN(c.BaseDN) // checked by Check
	if at := slices.IndexFunc(base.RDNs, func(rdn *ldap.RelativeDN) bool {
		return slices.Contains([]string{"dc", "o"}, strings.ToLower(rdn.Attributes[0].Type))
	}); at > 0 {
		base.RDNs = base.RDNs[at:]
	}
	return cmp.Or(c.GroupBaseDN, base.String())
}

// isGroup leaves out people, who can often edit their own entries.
const isGroup = "(|(objectClass=groupOfNames)(objectClass=groupOfUniqueNames)(objectClass=groupOfMembers)(objectClass=posixGroup)(objectClass=group))(!(objectClass=person))"

// Groups names the groups that an entry is in, or more than most of them. It asks from the user's side, since a large
// group's members come only in ranges. Active Directory includes the groups that those are in.
func (c *Conn) Groups(e *Entry, most int) ([]string, error) {
	dn := ldap.EscapeFilter(e.DN)
	member := isGroup + "(|(member=" + dn + ")(uniqueMember=" + dn + ")(memberUid=" + ldap.EscapeFilter(cmp.Or(e.uid, e.Username)) + "))"
	if c.active {
		member = "(objectClass=group)(member:1.2.840.113556.1.4.1941:=" + dn + ")"
	}
	names := func(found []*ldap.Entry) []string { // people can often make entries under their own
		return groupNames(slices.DeleteFunc(slices.Clone(found), func(group *ldap.Entry) bool {
			return strings.HasSuffix(strings.ToLower(","+group.DN), strings.ToLower(","+e.DN))
		}))
	}
	// Twice as many entries are read, since a group may have a twin.
	found, more, err := c.search(query{base: c.GroupBase(), oneLevel: c.GroupsOneLevel, filter: "(&" + member + c.GroupFilter + ")",
		attributes: []string{"cn", "sAMAccountName"}, enough: func(found []*ldap.Entry) bool { return len(found) > 2*most || len(names(found)) > most }})
	if more && len(names(found)) <= most {
		return nil, ErrTooMuch
	}
	return names(found), err
}

// groupNames has each name once, since a posixGroup often has a twin with the same cn.
func groupNames(groups []*ldap.Entry) (names []string) {
	for _, group := range groups { // unlike cn, sAMAccountName is unique in a domain
		if name := cmp.Or(group.GetEqualFoldAttributeValue("sAMAccountName"), group.GetEqualFoldAttributeValue("cn")); name != "" {
			names = append(names, name)
		}
	}
	slices.Sort(names)
	return slices.Compact(names)
}
