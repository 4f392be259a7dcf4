package console_test

import (
	"net/url"
	"testing"

	"gotest.tools/v3/assert"

	"github.com/tenantseal/tenantseal/internal/testkit/passkeytest"
	"github.com/tenantseal/tenantseal/provider"
	"github.com/tenantseal/tenantseal/provider/console"
	"github.com/tenantseal/tenantseal/provider/providerhttp"
	"github.com/tenantseal/tenantseal/tenantcrypto"
)

func TestATicketInALinkEnrolsNoPasskey(t *testing.T) {
	const issuer, origin = "https://id.example.com", "https://console.example.com"
	w := newWorld(t, func(p *provider.Options, o *console.Options) {
		p.Company, o.Company = &provider.Company{Issuer: issuer, AdminGroups: []string{"leads"}}, struct{ console.IdentityProvider }{}
		p.Passkeys = providerhttp.Passkeys(must(url.Parse(origin)), must(tenantcrypto.NewEnvelope(tenantcrypto.GenerateKey(), tenantcrypto.EnvelopeOptions{})))
	})
	sam := provider.Identity{Issuer: issuer, Subject: "sam", Email: "sam@example.com", EmailVerified: true, Groups: []string{"leads"}}
	ticket := must(w.plane.Arrive(t.Context(), sam, "")).Ticket
	answer := (&passkeytest.Device{Origin: origin}).Register(t, must(w.plane.BeginPasskeyEnrollment(t.Context(), ticket)))

	link := "/provider/enroll?token=" + url.QueryEscape(ticket)
	page := w.visit(link).Says("sam@example.com")
	page.Post(link, form("passkey", "name", "Laptop", "passkey", answer)).Is(401)
	page.Lacks("Name of the passkey")
	assert.Assert(t, !must(w.plane.Arrival(t.Context(), ticket)).Operator.Enrolled)
}
