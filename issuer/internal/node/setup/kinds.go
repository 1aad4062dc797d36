package setup

import (
	"bytes"
	"context"
	"encoding/json"
	"slices"

	"github.com/keyturn/keyturn/internal/base/jsoncol"
	"github.com/keyturn/keyturn/internal/base/refusal"
	"github.com/keyturn/keyturn/internal/people/groups"
	"github.com/keyturn/keyturn/internal/wire"
	"github.com/keyturn/keyturn/issuer/internal/protocol/clients"
	"github.com/keyturn/keyturn/issuer/internal/protocol/providers"
	"github.com/keyturn/keyturn/issuer/internal/protocol/trusts"
)

// An entry says all about its thing: what it leaves out goes back to the default. But it keeps its secret, and stays
// disabled unless the entry says otherwise, so that a node's restart does not undo what an operator did in an emergency.

func decode(entry json.RawMessage, dest any) error {
	decoder := json.NewDecoder(bytes.NewReader(entry))
	if decoder.DisallowUnknownFields(); decoder.Decode(dest) != nil {
		return refusal.Invalidf("it has a field that is unknown, or of the wrong type")
	}
	return nil
}

func (r *run) providers(ctx context.Context) (map[string]thing, error) {
	all, err := r.Providers.Stored(ctx)
	things := map[string]thing{}
	for _, p := range all {
		things[p.Name] = thing{key: p.Name, fields: wire.Told(p.ProviderSettings), stored: p}
	}
	return things, err
}

func (r *run) putProvider(ctx context.Context, name string, old thing, entry json.RawMessage) (rekeyed bool, err error) {
	var want wire.ProviderChange
	had, exists := old.stored.(*providers.Provider)
	want.Disabled = exists && had.Disabled
	if err := decode(entry, &want); err != nil {
		return false, err
	}
	if !exists {
		_, err = r.Providers.Add(ctx, wire.NewProvider{Name: name, ProviderChange: want})
		return false, err
	}
	now, err := r.Providers.Update(ctx, name, func(change *wire.ProviderChange) error {
		*change = want
		return nil
	})
	if err == nil && providers.Moved(had.Provider, now) {
		r.note(wire.EntryName("providers", name) + ": " + providers.MovedWarning)
	}
	return want.Secret != "" && !had.HasThisSecret(want.Secret), err
}

// removeProvider refuses while that would take along a group to which an operator has given roles.
func (r *run) removeProvider(ctx context.Context, name string) error {
	view, err := r.Accounts.Groups.Current(ctx)
	if err != nil {
		return err
	}
	for _, group := range view.Under(name) {
		if g, _ := view.ByName(group); len(g.Roles) > 0 {
			return refusal.Invalidf("its group %q has roles, and would go with it", group).WithHint("delete the group, or the provider, by its command")
		}
	}
	return r.Providers.Delete(ctx, name)
}

func (r *run) trusts(ctx context.Context) (map[string]thing, error) {
	all, err := trusts.Stored(ctx, r.DB)
	things := map[string]thing{}
	for _, t := range all {
		things[t.Name] = thing{key: t.Name, fields: wire.Told(t.TrustSettings)}
	}
	return things, err
}

func (r *run) putTrust(ctx context.Context, name string, old thing, entry json.RawMessage) (_ bool, err error) {
	var want wire.TrustSettings
	if err := decode(entry, &want); err != nil {
		return false, err
	}
	if old.key == "" {
		_, err = r.Trusts.Add(ctx, wire.NewTrust{Name: name, TrustSettings: want}, r.local)
		return false, err
	}
	_, err = r.Trusts.Update(ctx, name, func(s *wire.TrustSettings) error {
		*s = want
		return nil
	}, r.local)
	return false, err
}

func (r *run) groups(ctx context.Context) (map[string]thing, error) {
	view, err := r.Accounts.Groups.Current(ctx)
	if err != nil {
		return nil, err
	}
	things := map[string]thing{}
	for _, g := range view.All() {
		things[g.Name] = thing{key: g.Name, fields: wire.Told(wire.RoleChange{Roles: &g.Roles}), stored: g.Roles}
	}
	return things, nil
}

// groupRoles checks a group's entry.
func (r *run) groupRoles(ctx context.Context, name string, entry json.RawMessage) (jsoncol.List, error) {
	var want wire.GroupChange
	if err := decode(entry, &want); err != nil {
		return nil, err
	}
	if tidy, err := groups.CheckName(name); err != nil {
		return nil, err
	} else if tidy != name {
		return nil, refusal.Invalidf("write the name as %q", tidy)
	}
	roles, err := groups.CheckGroupRoles(want.Apply(nil))
	if err == nil {
		err = r.Accounts.Groups.CheckPower(ctx, name, roles)
	}
	return roles, err
}

// addGroups makes all the new groups at once, since each change reads all groups again.
func (r *run) addGroups(ctx context.Context, before map[string]thing) error {
	missing := map[string][]string{}
	for name, entry := range r.setup.Groups {
		if roles, err := r.groupRoles(ctx, name, entry); err == nil && before[name].key == "" { // putGroup reports a fault, in the order of the names
			missing[name] = roles
		}
	}
	return r.Accounts.Groups.AddMissing(ctx, missing)
}

func (r *run) putGroup(ctx context.Context, name string, old thing, entry json.RawMessage) (bool, error) {
	roles, err := r.groupRoles(ctx, name, entry)
	if had, exists := old.stored.(jsoncol.List); err == nil && exists && !slices.Equal(had, roles) {
		_, err = r.Accounts.Groups.Set(ctx, name, wire.GroupChange{RoleChange: wire.RoleChange{Roles: &roles}})
	}
	return false, err
}

func (r *run) removeGroup(ctx context.Context, name string) error {
	_, err := r.Accounts.Groups.Delete(ctx, name)
	return err
}

func (r *run) clients(ctx context.Context) (map[string]thing, error) {
	all, err := r.Clients.Own(ctx)
	things := map[string]thing{}
	for _, c := range all {
		fields := wire.Told(c.ClientSettings)
		for name, list := range map[string][]string{"grants": c.Grants, "scopes": c.Scopes} {
			if len(list) == 0 { // which is not their default
				fields[name] = []byte("[]")
			}
		}
		if c.AccessTokenTyp == "JWT" {
			delete(fields, "access_token_typ")
		}
		things[c.ID] = thing{key: c.ID, fields: fields, stored: c}
	}
	return things, err
}

func (r *run) putClient(ctx context.Context, id string, old thing, entry json.RawMessage) (rekeyed bool, err error) {
	var want wire.ClientChange
	had, exists := old.stored.(*clients.Client)
	want.Disabled = exists && had.Disabled
	if err := decode(entry, &want); err != nil {
		return false, err
	}
	var saved clients.Saved
	if clients.FillDefaults(&want.ClientSettings); exists {
		rekeyed = want.Secret != "" && !r.Clients.IsSecretOf(had, want.Secret)
		saved, err = r.Clients.Update(ctx, id, func(s *wire.ClientSettings) error {
			*s = want.ClientSettings
			return nil
		}, want.Secret)
	} else {
		saved, err = r.Clients.Add(ctx, id, want.ClientSettings, want.Secret)
	}
	if saved.Secret != "" { // it is not shown, since the answer may go to a log
		r.note(wire.EntryName("clients", id) + " has no secret-env or secret-file; get a secret with: keyturn clients rotate-secret " + id)
	}
	return rekeyed, err
}
