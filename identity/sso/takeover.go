package sso

import (
	"context"
	"errors"

	"github.com/tenantseal/tenantseal/abac"
	"github.com/tenantseal/tenantseal/audit"
	"github.com/tenantseal/tenantseal/identity"
)

// takeOver makes the pending connection active, if its test brought in an admin. So a stranger who
// finds the test link achieves nothing, and the tenant is known to have a way in afterwards.
func (s *Service) takeOver(ctx context.Context, f flow) (Step, error) {
	tester, err := s.tester(ctx, f)
	if err != nil {
		return Step{}, err
	}
	if err := s.options.Directory.CheckAdmin(ctx, *f.Person); errors.Is(err, identity.ErrNotAdmin) {
		return Step{}, identity.ErrNotAdmin.Withf("nothing was changed: the provider signed in %.300q with the address %.300q, "+
			"which is not that of an admin of this organization", f.Person.Subject, f.Person.Email)
	} else if err != nil {
		return Step{}, err
	}
	// Before as well as after, so that a crash just after the change does not leave the platform's staff signed in.
	if err := s.endStaffSessions(ctx, f, tester); err != nil {
		return Step{}, err
	}
	var outdated []identity.Method
	if err := s.store.Update(ctx, f.Tenant, func(c *Connections) ([]audit.Event, error) {
		next, err := f.connectionIn(*c)
		if err != nil {
			return nil, err
		}
		next.ActivatedAt, outdated = s.now(), c.outdated()
		*c = Connections{Active: next}
		return []audit.Event{next.event(f.Tenant, tester, "directory.sso_activate")}, nil
	}); err != nil {
		return Step{}, err
	}
	ctx = context.WithoutCancel(ctx) // a closed tab must not leave the old sessions open
	for _, method := range outdated {
		if err := s.options.Directory.EndSessions(ctx, f.Tenant, tester, method); err != nil {
			return Step{}, err
		}
	}
	f.Tester = ""
	step, err := s.signIn(ctx, f)
	step.Activated = err == nil
	return step, err
}

func (s *Service) endStaffSessions(ctx context.Context, f flow, by audit.Actor) error {
	connections, err := s.store.Load(ctx, f.Tenant)
	if err != nil || connections.Active != nil {
		return err
	}
	return s.options.Directory.EndSessions(ctx, f.Tenant, by, identity.DeploymentProvider)
}

// tester returns the admin who asked for the test, if they still are one and their way in still counts.
// Otherwise a leaver, or the platform's staff, could come back through a link and a provider that they had kept ready.
func (s *Service) tester(ctx context.Context, f flow) (audit.Actor, error) {
	by, err := s.options.Directory.Subject(ctx, f.Tenant, f.Tester)
	if errors.Is(err, abac.ErrDeactivated) || errors.Is(err, identity.ErrNotFound) || err == nil && s.options.Directory.CheckHoldsAll(by) != nil {
		return audit.Actor{}, identity.ErrNotAdmin.Withf("whoever asked for this test is no longer an admin")
	} else if err != nil {
		return audit.Actor{}, err
	}
	return by.Actor, s.options.Directory.CheckMayConnect(ctx, f.Tenant, f.TesterMethod)
}
