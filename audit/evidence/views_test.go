package evidence_test

import (
	"testing"
	"time"

	"gotest.tools/v3/assert"

	"github.com/tenantseal/tenantseal/audit"
	"github.com/tenantseal/tenantseal/audit/evidence"
)

func askedForView() *stream {
	return new(stream).add(0, olga, "breakglass.request", "g1", `{"ttl_minutes":30,"view_as":true}`, `{"reason":"A wrong total"}`)
}

func (s *stream) fix(by audit.Actor, user string) *stream {
	return s.add(time.Minute, by, "breakglass.view_user", "g1", `{"user_id":"`+user+`"}`, `{"view_as":"cy@acme.example"}`)
}

func (s *stream) view(at time.Duration, by audit.Actor, user string) *stream {
	return s.add(at, by, "breakglass.view", "g1", `{"user_id":"`+user+`","via":"proxy","method":"GET"}`, `{"path":"/app/invoices"}`)
}

func TestAViewIsHeldToItsWindowAndItsUser(t *testing.T) {
	signer := newSigner(t)
	open := func() *stream { return askedForView().fix(ada, "u3").approve(time.Minute, ada, "1") }
	report, err := verify(open().view(2*time.Minute, olga, "u3").file(t, signer), signer.PublicKey())
	assert.NilError(t, err)
	assert.Equal(t, report.Grants[0].ViewAs.Named, "cy@acme.example")
	assert.DeepEqual(t, report.Grants[0].Visits, []evidence.Visit{{Seq: 4, At: start.Add(2 * time.Minute), Via: "proxy", Method: "GET", Path: "/app/invoices"}})

	for cause, s := range map[string]*stream{
		"never requested":               new(stream).view(0, olga, "u3"),
		"does not cover a view":         approved().view(2*time.Minute, olga, "u3"),
		"not approved then":             askedForView().fix(ada, "u3").view(2*time.Minute, olga, "u3"),
		"did not approve a view":        askedForView().approve(time.Minute, ada, "1").view(2*time.Minute, olga, ""),
		"a view as that user":           open().view(2*time.Minute, olga, "u1"),
		"another operator's":            open().view(2*time.Minute, otto, "u3"),
		"had ended at 2026-03-01T09:31": open().view(32*time.Minute, olga, "u3"),
		"had ended at 2026-03-01T09:02": open().revoke(2*time.Minute).add(3*time.Minute, olga, "breakglass.view_open", "g1", "", ""),
		"fixed once":                    askedForView().fix(ada, "u3").fix(ada, "u1"),
		"by one of the tenant's users":  askedForView().fix(olga, "u3"),
		"users, before the approval":    askedForView().approve(time.Minute, ada, "1").fix(ada, "u3"),
	} {
		_, err := verify(s.file(t, signer), signer.PublicKey())
		assert.ErrorContains(t, err, cause)
	}
}

func TestTheProvidersStreamHoldsAViewToItsWindowThoughItNeverNamesTheFixedUser(t *testing.T) {
	check := func(s *stream) error {
		checker, err := evidence.NewChecker(audit.ProviderStream, evidence.Options{})
		assert.NilError(t, err)
		var head audit.Head
		for _, r := range s.records {
			r = head.Next(audit.ProviderStream, r.Event, r.At, r.Origin)
			if err := checker.Check(r); err != nil {
				return err
			}
			head = audit.Head{Seq: r.Seq, Hash: r.Hash}
		}
		return nil
	}
	open := func() *stream { return askedForView().approve(time.Minute, ada, "1") }
	assert.NilError(t, check(open().view(2*time.Minute, olga, "u3")))
	assert.ErrorContains(t, check(open().view(32*time.Minute, olga, "u3")), "had ended")
	assert.ErrorContains(t, check(open().view(2*time.Minute, otto, "u3")), "another operator's")
}

// An export's records come before the manifest that names their tenant, so they could claim the provider's rules.
func TestRecordsCheckedAsTheProvidersAreNoTenantsHistory(t *testing.T) {
	checker, err := evidence.NewChecker(audit.ProviderStream, evidence.Options{})
	assert.NilError(t, err)
	_, err = checker.Report(audit.Checkpoint{Stream: "a"})
	assert.ErrorContains(t, err, "another tenant's")
}
