package controlplane

import (
	"cmp"
	"context"
	"errors"
	"slices"
	"time"

	"github.com/tenantseal/tenantseal/branding"
	"github.com/tenantseal/tenantseal/branding/brandmail"
	"github.com/tenantseal/tenantseal/fault"
	"github.com/tenantseal/tenantseal/internal/mail/delivery"
	"github.com/tenantseal/tenantseal/internal/mail/notice"
	"github.com/tenantseal/tenantseal/internal/web/portal"
	"github.com/tenantseal/tenantseal/metering"
	"github.com/tenantseal/tenantseal/metering/meterhttp"
	"github.com/tenantseal/tenantseal/metering/plan"
	"github.com/tenantseal/tenantseal/provider/license"
	"github.com/tenantseal/tenantseal/storage/postgres"
	"github.com/tenantseal/tenantseal/storage/postgres/meterpg"
	"github.com/tenantseal/tenantseal/tenant"
)

const (
	limitMailInterval = 10 * time.Second
	// limitMailLifetime is how long a mail about a limit is worth retrying.
	limitMailLifetime = 24 * time.Hour
)

// plansFeature adds to metering, whose module holds its tables and whose service holds its rules.
var plansFeature = feature{
	tenant: func(_ context.Context, p *TenantPlane) error {
		flush := cmp.Or(p.config.FlushInterval, time.Minute)
		meterhttp.MountServicePlans(p.Mux, p.Usage, p.Backends)
		p.onOneReplica(flush, "review limits", p.Usage.ReviewLimits)
		if p.outbox != nil {
			p.onOneReplica(min(flush, limitMailInterval), "queue mail about limits", p.mailLimitNews)
		}
		return nil
	},
}

// gate is for features that are built before metering is.
func (p *TenantPlane) gate(g plan.Gate) func(context.Context, tenant.ID) error {
	return func(ctx context.Context, id tenant.ID) error { return p.Usage.MaySetUp(ctx, id, g) }
}

func (p *TenantPlane) mailLimitNews(ctx context.Context) error {
	news := newsMail{outbox: p.outbox}
	defer news.wake()
	return meterpg.New(p.DB, meterpg.Options{}).Tell(ctx, func(ctx context.Context, m metering.Mark) (func(*postgres.Tx) error, error) {
		mails, err := p.sealLimitMail(ctx, m)
		return news.queue(ctx, mails), err
	})
}

// sealLimitMail writes to nobody about a limit that is not in force, or a tenant that is leaving.
func (p *TenantPlane) sealLimitMail(ctx context.Context, mark metering.Mark) (mails []branding.QueuedMail, _ error) {
	meters := p.Usage.Meters()
	meter := slices.IndexFunc(meters, func(d metering.Definition) bool { return d.Name == mark.Meter })
	t, err := p.Tenants.Find(ctx, string(mark.Tenant))
	if err != nil || meter < 0 || t.Status == tenant.Offboarding || !p.license.Has(license.Metering) {
		return nil, err
	}
	admins, err := p.Directory.AdminEmails(ctx, t.ID)
	if err != nil {
		return nil, err
	}
	m := brandmail.Mail{
		Tenant: t.ID, Message: notice.Limit(t, mark, meters[meter].Unit, portal.UsageURL(p.Mux, t.Slug)),
		Expires: time.Now().Add(limitMailLifetime), Cause: brandmail.Cause{Kind: delivery.Limit, ID: mark.Meter},
	}
	for _, m.To = range admins {
		sealed, err := p.outbox.Seal(ctx, m)
		if bad, ok := errors.AsType[*fault.Error](err); ok && bad.Kind == fault.Invalid { // waiting would only hold up the other admins' mail
			p.logger.ErrorContext(ctx, "an admin cannot be mailed about a limit", "tenant", t.ID, "field", bad.Field)
			continue
		} else if err != nil {
			return nil, err
		}
		mails = append(mails, sealed)
	}
	return mails, nil
}
