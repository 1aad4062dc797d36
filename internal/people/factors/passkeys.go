package factors

import (
	"cmp"
	"context"
	"crypto/sha256"
	"encoding/base64"
	"encoding/json"
	"errors"
	"fmt"
	"time"

	"github.com/go-webauthn/webauthn/protocol"
	"github.com/go-webauthn/webauthn/webauthn"
	"github.com/google/uuid"

	"github.com/keyturn/keyturn/internal/base/refusal"
	"github.com/keyturn/keyturn/internal/ledger/audit"
	"github.com/keyturn/keyturn/internal/people/accounts"
	"github.com/keyturn/keyturn/internal/wire"
	"github.com/keyturn/keyturn/storage"
)

// signInPatience is how long a sign-in page can stand open before its passkey is chosen.
const signInPatience = time.Hour

// ErrUnknownPasskey is the answer for a passkey that lets nobody in.
var ErrUnknownPasskey = refusal.New(refusal.Unauthenticated, "invalid_passkey", "that passkey does not belong to an account here, or not to this one")

// The time to check a signature grows with the square of an RSA key's length, and a user can bring any key, also in a certificate.
const (
	maxPasskeyKey    = 1100 // which holds 8,192 bits
	maxPasskeyAnswer = 16 << 10
)

func checkLength(kind refusal.Kind, what string, content []byte, limit int) error {
	if len(content) > limit {
		return refusal.New(kind, ErrUnknownPasskey.Code, "the passkey's %s is larger than the limit of %d bytes", what, limit)
	}
	return nil
}

// badPasskey turns the library's verdict into a refusal.
func badPasskey(kind refusal.Kind, err error) error {
	why := "it is malformed"
	if verdict, ok := errors.AsType[*protocol.Error](err); ok {
		why = refusal.Clip(verdict.Details, 200)
	}
	return refusal.New(kind, ErrUnknownPasskey.Code, "the passkey's answer was not accepted: %s", why)
}

// holder is a user as the library sees one. The user handle is the user's ID.
type holder struct {
	wire.User
	credentials []webauthn.Credential
}

func (h holder) WebAuthnID() []byte                         { return []byte(h.ID) }
func (h holder) WebAuthnName() string                       { return h.Label() }
func (h holder) WebAuthnDisplayName() string                { return cmp.Or(h.FullName(), h.Label()) }
func (h holder) WebAuthnCredentials() []webauthn.Credential { return h.credentials }

func credentialDigest(id []byte) string {
	sum := sha256.Sum256(id)
	return base64.RawURLEncoding.EncodeToString(sum[:])
}

func (s *Store) descriptors(ctx context.Context, userID string) (list []protocol.CredentialDescriptor, err error) {
	rows, err := enrolled(ctx, s.DB, userID, passkeyType)
	for _, r := range rows {
		var credential webauthn.Credential
		if err := json.Unmarshal(r.Content, &credential); err != nil {
			return nil, err
		}
		list = append(list, credential.Descriptor())
	}
	return list, err
}

// methodsOf takes the authenticator's word for whether its key can be copied: no attestation is asked for.
func methodsOf(flags protocol.AuthenticatorFlags) Methods {
	m := Methods("hwk user")
	if flags.HasBackupEligible() {
		m = "swk user"
	}
	if flags.HasUserVerified() { // a PIN or a fingerprint is a factor of its own
		m += " mfa"
	}
	return m
}

// verification is what is asked of a passkey. One that stands alone must verify its user.
func verification(alone bool) protocol.UserVerificationRequirement {
	if alone {
		return protocol.VerificationRequired
	}
	return protocol.VerificationPreferred
}

// RequestOptions is the JSON for a browser that is to show a passkey: userID's as a second factor, or with "" anyone's as the only one.
func (s *Store) RequestOptions(ctx context.Context, c Ceremony, userID string) (json.RawMessage, error) {
	library, err := s.library(c)
	if err != nil {
		return nil, err
	}
	var allowed []protocol.CredentialDescriptor
	if userID != "" {
		if allowed, err = s.descriptors(ctx, userID); err != nil {
			return nil, err
		}
	}
	request, _, err := library.BeginDiscoverableLogin(webauthn.WithChallenge(s.challenge("show "+c.Binding, signInPatience)),
		webauthn.WithAllowedCredentials(allowed), webauthn.WithUserVerification(verification(userID == "")))
	if err != nil {
		return nil, err
	}
	return json.Marshal(request.Response)
}

// CheckPasskey checks a browser's answer to RequestOptions, and returns whose passkey it is. userID is as it was there.
func (s *Store) CheckPasskey(ctx context.Context, c Ceremony, userID string, answer []byte) (owner string, m Methods, err error) {
	defer func() {
		if e := refusal.As(err); e != nil {
			s.Audit.Notice(ctx, audit.Event{Type: "login.failed", Subject: cmp.Or(userID, owner), Detail: e.Message})
		}
	}()
	library, err := s.library(c)
	if err = cmp.Or(err, checkLength(refusal.Unauthenticated, "answer", answer, maxPasskeyAnswer)); err != nil {
		return "", "", err
	}
	parsed, err := protocol.ParseCredentialRequestResponseBytes(answer)
	if err != nil {
		return "", "", badPasskey(refusal.Unauthenticated, err)
	}
	rows, err := load(ctx, s.DB, `credential = $1 AND $2 IN (user_id, '')`, credentialDigest(parsed.RawID), userID)
	if err != nil || len(rows) == 0 {
		return "", "", cmp.Or[error](err, ErrUnknownPasskey)
	}
	r, flags, challenge := rows[0], parsed.Response.AuthenticatorData.Flags, parsed.Response.CollectedClientData.Challenge
	var stored webauthn.Credential
	if err := json.Unmarshal(r.Content, &stored); err != nil {
		return "", "", err
	}
	if err := checkLength(refusal.Unauthenticated, "key", stored.PublicKey, maxPasskeyKey); err != nil { // an import may have brought it
		return r.UserID, "", err
	}
	if userID == "" && !r.Alone && !stored.Flags.UserVerified { // whoever finds a key can give it its first PIN
		return r.UserID, "", refusal.New(refusal.Unauthenticated, ErrUnknownPasskey.Code, "this key was added without a PIN; use it once after your password")
	}
	stored.Flags.BackupEligible = flags.HasBackupEligible() // the library refuses a change, which real passkey managers make
	h := holder{wire.User{ID: r.UserID}, []webauthn.Credential{stored}}
	used, err := library.ValidateLogin(h, webauthn.SessionData{Challenge: challenge, UserID: h.WebAuthnID(), UserVerification: verification(userID == ""),
		AuthorizeUVInitialization: userID != ""}, parsed)
	if err != nil {
		return r.UserID, "", badPasskey(refusal.Unauthenticated, err)
	}
	if err := s.spendChallenge(ctx, challenge, "show "+c.Binding); err != nil {
		return r.UserID, "", err
	}
	if used.Authenticator.CloneWarning && !flags.HasBackupEligible() { // the copies of a synced passkey each count by themselves
		return r.UserID, "", refusal.New(refusal.Unauthenticated, ErrUnknownPasskey.Code, "the passkey's counter has gone back, so it may have been copied")
	}
	used.Authenticator.CloneWarning = false
	if r.Content, err = json.Marshal(used); err != nil {
		return "", "", err
	}
	kept, err := s.DB.Exec(ctx, `UPDATE factors SET content = $1, last_used_at = $2, alone = alone OR $3 WHERE id = $4`,
		r.Content, s.DB.Now(), userID == "", r.ID)
	if err == nil && kept == 0 {
		err = ErrUnknownPasskey
	}
	return r.UserID, methodsOf(flags), err
}

// making binds a challenge for a new passkey to the account as it was when its user proved who they are.
func making(c Ceremony, u *accounts.User) string {
	return fmt.Sprintf("make %s %d %q %s", u.ID, u.Logouts, u.Factors, c.Binding)
}

// CreationOptions is the JSON for a browser that is to make a passkey. Whoever has it can add one, so it is only for a user who has just proved who they are.
// alone says that the passkey must work without a username or a password.
func (s *Store) CreationOptions(ctx context.Context, c Ceremony, proved Proved, alone bool) (json.RawMessage, error) {
	library, err := s.library(c)
	if err = cmp.Or(err, proved.CheckStrong()); err != nil {
		return nil, err
	}
	had, err := s.descriptors(ctx, proved.ID)
	if err != nil {
		return nil, err
	}
	resident := protocol.ResidentKeyRequirementPreferred
	if alone {
		resident = protocol.ResidentKeyRequirementRequired
	}
	creation, _, err := library.BeginRegistration(holder{User: proved.User.User}, webauthn.WithExclusions(had),
		webauthn.WithAuthenticatorSelection(protocol.AuthenticatorSelection{UserVerification: verification(alone)}), webauthn.WithResidentKeyRequirement(resident))
	if err != nil {
		return nil, err
	}
	creation.Response.Challenge = s.challenge(making(c, proved.User), Recent)
	return json.Marshal(creation.Response)
}

// NewPasskey is a browser's answer to CreationOptions.
type NewPasskey struct {
	Answer []byte
	Name   string
	// Alone is as it was for the options.
	Alone bool
	// Also, unless it is nil, runs in the enrolment's transaction, and may refuse it.
	Also func(*storage.Tx, *accounts.User) error
}

// AddPasskey enrols a passkey.
func (s *Store) AddPasskey(ctx context.Context, c Ceremony, user *accounts.User, n NewPasskey) (Added, error) {
	library, err := s.library(c)
	if err = cmp.Or(err, checkLength(refusal.Invalid, "answer", n.Answer, maxPasskeyAnswer)); err != nil {
		return Added{}, err
	}
	r := row{Factor: wire.Factor{ID: uuid.NewString(), Type: passkeyType}, Alone: n.Alone}
	if r.Name, err = checkName(n.Name, passkeyType); err != nil {
		return Added{}, err
	}
	parsed, err := protocol.ParseCredentialCreationResponseBytes(n.Answer)
	if err != nil {
		return Added{}, badPasskey(refusal.Invalid, err)
	}
	if err := checkLength(refusal.Invalid, "key", parsed.Response.AttestationObject.AuthData.AttData.CredentialPublicKey, maxPasskeyKey); err != nil {
		return Added{}, err
	}
	h, challenge := holder{User: user.User}, parsed.Response.CollectedClientData.Challenge
	credential, err := library.CreateCredential(h, webauthn.SessionData{Challenge: challenge, UserID: h.WebAuthnID(),
		UserVerification: verification(n.Alone), CredParams: webauthn.CredentialParametersDefault()}, parsed)
	if err != nil {
		return Added{}, badPasskey(refusal.Invalid, err)
	}
	if err := s.spendChallenge(ctx, challenge, making(c, user)); errors.Is(err, errChallenge) {
		return Added{}, refusal.New(refusal.Invalid, errChallenge.Code, "%s", errChallenge.Message)
	} else if err != nil {
		return Added{}, err
	}
	if r.Content, err = json.Marshal(credential); err != nil {
		return Added{}, err
	}
	if r.Credential = credentialDigest(credential.ID); n.Also == nil {
		n.Also = func(*storage.Tx, *accounts.User) error { return nil }
	}
	added, err := s.add(ctx, user, r, n.Also)
	added.Methods = methodsOf(parsed.Response.AttestationObject.AuthData.Flags)
	return added, err
}
