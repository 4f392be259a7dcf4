package sso

import (
	"cmp"
	"context"
	"net/url"

	"github.com/tenantseal/tenantseal/abac"
	"github.com/tenantseal/tenantseal/audit"
	"github.com/tenantseal/tenantseal/identity"
	"github.com/tenantseal/tenantseal/internal/shared/revision"
	"github.com/tenantseal/tenantseal/tenant"
)

// Settings are a tenant's connections, and what its provider needs to know of this side.
type Settings struct {
	Connections
	Endpoints Endpoints `json:"endpoints"`
	// TestURL starts a sign-in through the pending connection, for 30 minutes. Only Propose and Test give one.
	TestURL string `json:"test_url,omitempty"`
}

// Settings returns the connections of by's tenant, with no secrets.
func (s *Service) Settings(ctx context.Context, by *abac.Subject) (Settings, error) {
	if err := s.allow(ctx, by, abac.Action{Permission: abac.DirectoryRead}); err != nil {
		return Settings{}, err
	}
	connections, err := s.store.Load(ctx, by.Tenant)
	return s.settings(by.Tenant, connections), err
}

// Propose saves p as the pending connection, in place of any other. People sign in as before until an admin passes its test.
func (s *Service) Propose(ctx context.Context, by *abac.Subject, p Proposal) (Settings, error) {
	if err := s.allowChange(ctx, by); err != nil {
		return Settings{}, err
	}
	if err := s.allowFirst(ctx, by.Tenant); err != nil {
		return Settings{}, err
	}
	pending, err := s.connection(ctx, by.Tenant, p)
	if err != nil {
		return Settings{}, err
	}
	if by.Actor.Kind == audit.VouchedUser {
		if err := s.options.Directory.AppointVouched(ctx, by); err != nil {
			return Settings{}, err
		}
	}
	var saved Connections
	if err := s.store.Update(ctx, by.Tenant, func(c *Connections) ([]audit.Event, error) {
		if err := cmp.Or(checkVouched(by, *c), revision.Check(ctx, c.Edition())); err != nil {
			return nil, err
		}
		c.Pending = pending
		saved = *c
		return []audit.Event{pending.event(by.Tenant, by.Actor, "directory.sso_propose")}, nil
	}); err != nil {
		return Settings{}, err
	}
	return s.settingsToTest(by, saved), nil
}

func (s *Service) allowFirst(ctx context.Context, id tenant.ID) error {
	if s.options.MaySetUp == nil {
		return nil
	}
	present, err := s.store.Load(ctx, id)
	if err != nil || present.Active != nil || present.Pending != nil {
		return err
	}
	return s.options.MaySetUp(ctx, id)
}

// Test returns the settings with a new TestURL.
func (s *Service) Test(ctx context.Context, by *abac.Subject) (Settings, error) {
	if err := s.allowChange(ctx, by); err != nil {
		return Settings{}, err
	}
	connections, err := s.store.Load(ctx, by.Tenant)
	if err != nil {
		return Settings{}, err
	}
	if connections.Pending == nil {
		return Settings{}, ErrNoConnection.Withf("there is no pending connection")
	}
	if err := s.options.Directory.CheckMayConnect(ctx, by.Tenant, identity.MethodOf(by)); err != nil {
		return Settings{}, err
	}
	return s.settingsToTest(by, connections), nil
}

// Withdraw drops the pending connection alone.
func (s *Service) Withdraw(ctx context.Context, by *abac.Subject) error {
	if err := s.allowChange(ctx, by); err != nil {
		return err
	}
	return s.drop(ctx, by, func(c Connections) Connections { return Connections{Active: c.Active} })
}

// Remove drops both connections, so the deployment's provider opens the tenant again.
// Open sessions stay. It is refused if Options.CheckWayIn finds that no admin could sign in afterwards.
func (s *Service) Remove(ctx context.Context, by *abac.Subject) error {
	if err := s.allowChange(ctx, by); err != nil {
		return err
	}
	connected, err := s.HasOwnProvider(ctx, by.Tenant)
	if err == nil && connected && s.options.CheckWayIn != nil {
		err = s.options.CheckWayIn(ctx, by.Tenant)
	}
	if err != nil {
		return err
	}
	return s.drop(ctx, by, func(Connections) Connections { return Connections{} })
}

func (s *Service) drop(ctx context.Context, by *abac.Subject, keep func(Connections) Connections) error {
	return s.store.Update(ctx, by.Tenant, func(c *Connections) (events []audit.Event, err error) {
		if err := cmp.Or(checkVouched(by, *c), revision.Check(ctx, c.Edition())); err != nil {
			return nil, err
		}
		kept := keep(*c)
		if kept.Pending != c.Pending {
			events = append(events, c.Pending.event(by.Tenant, by.Actor, "directory.sso_withdraw"))
		}
		if kept.Active != c.Active {
			events = append(events, c.Active.event(by.Tenant, by.Actor, "directory.sso_remove"))
		}
		if *c = kept; len(events) == 0 {
			return nil, ErrNoConnection
		}
		return events, nil
	})
}

func (s *Service) allow(ctx context.Context, by *abac.Subject, a abac.Action) error {
	if by == nil {
		return abac.ErrNoSubject
	}
	return s.options.Authorizer.Authorize(ctx, abac.Request{
		Subject: by, Action: a, Resource: abac.Resource{Tenant: by.Tenant, Attributes: abac.Attributes{"type": "sso_connection"}},
	})
}

// allowChange asks for every permission, because a provider can vouch for anyone.
func (s *Service) allowChange(ctx context.Context, by *abac.Subject) error {
	if err := s.allow(ctx, by, abac.Action{Permission: abac.DirectoryWrite, Sensitive: true, PersonOnly: true}); err != nil {
		return err
	}
	if err := s.options.Directory.CheckHoldsAll(by); err != nil || by.Actor.Kind != audit.VouchedUser {
		return err
	}
	connections, err := s.store.Load(ctx, by.Tenant)
	return cmp.Or(err, checkVouched(by, connections))
}

// checkVouched lets a vouched session connect a tenant's first provider, and change none: through
// one of its own choosing, it could come back as the tenant's own sign-in.
func checkVouched(by *abac.Subject, c Connections) error {
	if by.Actor.Kind == audit.VouchedUser && c.Active != nil {
		return identity.ErrVouched
	}
	return nil
}

func (s *Service) settings(id tenant.ID, c Connections) Settings {
	return Settings{Connections: Connections{Active: c.Active.shown(), Pending: c.Pending.shown()}, Endpoints: s.endpoints(id)}
}

func (s *Service) settingsToTest(by *abac.Subject, c Connections) Settings {
	settings := s.settings(by.Tenant, c)
	link := s.tickets.seal(testLink, flow{Tenant: by.Tenant, Connection: c.Pending.ID, Tester: by.Actor.ID, TesterMethod: identity.MethodOf(by), ReturnTo: s.options.Home})
	settings.TestURL = s.publicURL("/auth/login?" + url.Values{"ticket": {link}}.Encode())
	return settings
}

func (c *Connection) shown() *Connection {
	if c == nil {
		return nil
	}
	shown := *c
	shown.SealedSecret = ""
	return &shown
}

type connectionFacts struct {
	Protocol Protocol `json:"protocol"`
}

type connectionDetail struct {
	Issuer      string   `json:"issuer"`
	ClientID    string   `json:"client_id,omitempty"`
	Domains     []string `json:"domains,omitempty"`
	KeysURL     string   `json:"keys_url,omitempty"`
	MetadataURL string   `json:"metadata_url,omitempty"`
}

func (c *Connection) event(id tenant.ID, by audit.Actor, action string) audit.Event {
	return audit.Event{
		Tenant: id, Actor: by, Action: action, Target: c.ID, Facts: audit.JSON(connectionFacts{c.Protocol}),
		Detail: audit.JSON(connectionDetail{c.Issuer, c.ClientID, c.Domains, c.KeysURL, c.MetadataURL}),
	}
}
