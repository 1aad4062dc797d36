package userfile

import (
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"regexp"
	"slices"
	"strings"
	"unicode"
	"unicode/utf8"

	"github.com/google/uuid"

	"github.com/keyturn/keyturn/internal/accounts"
	"github.com/keyturn/keyturn/internal/passwords"
)

type field int

const (
	unknown field = iota
	id
	username
	email
	emailVerified
	fullName
	firstName
	lastName
	passwordHash
	password
	roles
	tenant
	claims
	blocked
	enabled
	credentials
	serviceAccount
	fieldCount
)

// aliases are the names of each field, as fieldNamed reduces them.
var aliases = [fieldCount][]string{
	id:             {"id", "uuid", "userid", "sub"},
	username:       {"username", "user", "login", "loginname", "userlogin", "preferredusername"},
	email:          {"email", "mail", "emailaddress", "useremail"},
	emailVerified:  {"emailverified", "verified", "emailconfirmed"},
	fullName:       {"name", "fullname", "displayname"},
	firstName:      {"firstname", "givenname"},
	lastName:       {"lastname", "familyname", "surname"},
	passwordHash:   {"passwordhash", "hash", "hashedpassword", "encryptedpassword", "passworddigest"},
	password:       {"password"},
	roles:          {"roles", "role", "realmroles"},
	tenant:         {"tenant", "tenantid", "tid"},
	claims:         {"claims"},
	blocked:        {"blocked", "disabled", "locked", "isblocked"},
	enabled:        {"enabled", "active", "isactive"},
	credentials:    {"credentials"},
	serviceAccount: {"serviceaccountclientid"},
}

// fieldNamed minds neither case, nor spaces and punctuation.
func fieldNamed(name string) field {
	name = strings.Map(func(r rune) rune {
		if unicode.IsLetter(r) || unicode.IsDigit(r) {
			return unicode.ToLower(r)
		}
		return -1
	}, name)
	return field(max(0, slices.IndexFunc(aliases[:], func(names []string) bool { return slices.Contains(names, name) })))
}

// record is a row of any format. A list or an object stands in it as JSON.
type record [fieldCount]string

func (rec *record) text(f field) string { return strings.TrimSpace(rec[f]) }

// user hands on the row that rec describes.
func (r *reader) user(line int, rec *record) error {
	if rec.text(serviceAccount) != "" {
		r.ignore("service accounts")
		return r.emit(line, accounts.Newcomer{Skip: true})
	}
	n, err := r.newcomer(rec)
	if err == nil {
		err = n.Check()
	}
	if err != nil {
		return r.bad(line, err)
	}
	return r.emit(line, n)
}

func (r *reader) newcomer(rec *record) (n accounts.Newcomer, err error) {
	if slices.ContainsFunc(rec[:], func(text string) bool { return !utf8.ValidString(text) }) {
		return n, errNotUTF8
	}
	if strings.ContainsRune(rec[username]+rec[email]+rec[password], utf8.RuneError) {
		return n, errors.New("a character of the username, e-mail address or password was lost to a wrong encoding")
	}
	n.Username, n.Email, n.Tenant = rec.text(username), rec.text(email), rec.text(tenant)
	n.Name = cmp.Or(rec.text(fullName), strings.TrimSpace(rec.text(firstName)+" "+rec.text(lastName)))
	if parsed, err := uuid.Parse(rec.text(id)); err == nil {
		n.ID = parsed.String()
	} else if rec.text(id) != "" {
		r.ignore("id (where it is not a UUID)")
	}
	verified, badVerified := truth("email_verified", rec.text(emailVerified), false)
	isBlocked, badBlocked := truth("blocked", rec.text(blocked), false)
	isEnabled, badEnabled := truth("enabled", rec.text(enabled), true)
	n.EmailVerified, n.Blocked = verified, isBlocked || !isEnabled
	if text := rec.text(claims); text != "" && json.Unmarshal([]byte(text), &n.Claims) != nil {
		return n, errors.New("claims is not a JSON object")
	}
	n.Roles, err = splitRoles(rec.text(roles))
	return n, cmp.Or(err, badVerified, badBlocked, badEnabled, r.setPassword(&n, rec))
}

// unusable is Django's mark for an account without a password.
var unusable = regexp.MustCompile(`^!([A-Za-z0-9]{40})?$`)

func (r *reader) setPassword(n *accounts.Newcomer, rec *record) error {
	switch given := cmp.Or(rec.text(passwordHash), rec.text(password)); {
	case given == "" && rec.text(credentials) != "":
		return r.setKeycloakPassword(n, rec.text(credentials))
	case given == "", unusable.MatchString(given):
	case rec.text(passwordHash) != "", passwords.LooksHashed(given):
		n.PasswordHash = given
	default:
		n.Password = rec[password]
	}
	return nil
}

// truth also knows the words that spreadsheets write in German, French and Spanish.
func truth(name, text string, otherwise bool) (bool, error) {
	switch strings.ToLower(text) {
	case "":
		return otherwise, nil
	case "true", "t", "yes", "y", "on", "1", "1.0", "wahr", "vrai", "verdadero":
		return true, nil
	case "false", "f", "no", "n", "off", "0", "0.0", "falsch", "faux", "falso":
		return false, nil
	}
	return false, fmt.Errorf("%s is neither true nor false", name) // in a shifted row, the value might be a password
}

func splitRoles(text string) (list []string, err error) {
	switch {
	case strings.HasPrefix(text, "["), strings.HasPrefix(text, "{") && strings.Contains(text, `"`):
		if json.Unmarshal([]byte(text), &list) != nil {
			return nil, errors.New("roles is not a JSON list of texts")
		}
		return list, nil
	case strings.HasPrefix(text, "{"): // an array of PostgreSQL
		text = strings.Trim(text, "{}")
	}
	return strings.FieldsFunc(text, func(r rune) bool { return strings.ContainsRune(",;|\n", r) }), nil
}
