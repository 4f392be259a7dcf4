package controlplane

import (
	"context"
	"errors"
	"slices"
	"time"

	"github.com/tenantseal/tenantseal/branding"
	"github.com/tenantseal/tenantseal/branding/brandmail"
	"github.com/tenantseal/tenantseal/breakglass"
	"github.com/tenantseal/tenantseal/fault"
	"github.com/tenantseal/tenantseal/internal/mail/delivery"
	"github.com/tenantseal/tenantseal/internal/mail/notice"
	"github.com/tenantseal/tenantseal/internal/web/portal"
	"github.com/tenantseal/tenantseal/storage/postgres"
	"github.com/tenantseal/tenantseal/storage/postgres/grantpg"
	"github.com/tenantseal/tenantseal/tenant"
)

const newsInterval = time.Second

// grantMail is one piece of news about support access.
type grantMail struct {
	tenant tenant.ID
	about  string
	at     time.Time
	write  func(tenant.Tenant) branding.Message
	// only, if set, is the one addressee, in place of the tenant's admins and contacts.
	only string
}

// mailGrantNews queues the mail for all that the database has recorded about support access, whoever did it.
func (p *TenantPlane) mailGrantNews(ctx context.Context) error {
	news := newsMail{outbox: p.outbox}
	defer news.wake()
	tell := func(ctx context.Context, m grantMail) (func(*postgres.Tx) error, error) {
		mails, err := p.sealGrantMail(ctx, m)
		return news.queue(ctx, mails), err
	}
	return grantpg.New(p.DB).Tell(ctx, grantpg.Tellers{
		Grant: func(ctx context.Context, n grantpg.News) (func(*postgres.Tx) error, error) {
			return tell(ctx, grantMail{tenant: n.Grant.Tenant, about: n.Grant.ID, at: n.At, write: func(t tenant.Tenant) branding.Message {
				return notice.Grant(t, n.Grant, portal.GrantURL(p.Mux, t.Slug, n.Grant.ID))
			}})
		},
		Note: func(ctx context.Context, g breakglass.Grant, n breakglass.Note) (func(*postgres.Tx) error, error) {
			return tell(ctx, grantMail{tenant: g.Tenant, about: g.ID, at: n.At, write: func(t tenant.Tenant) branding.Message {
				return notice.Note(t, g, n, portal.GrantURL(p.Mux, t.Slug, g.ID))
			}})
		},
		Change: func(ctx context.Context, g breakglass.Grant, c breakglass.Change, at time.Time) (func(*postgres.Tx) error, error) {
			return tell(ctx, grantMail{tenant: g.Tenant, about: g.ID, at: at, write: func(t tenant.Tenant) branding.Message {
				return notice.Change(t, g, c, portal.ChangeURL(p.Mux, t.Slug, c))
			}})
		},
		Preapproval: func(ctx context.Context, a breakglass.Preapproval, at time.Time) (func(*postgres.Tx) error, error) {
			return tell(ctx, grantMail{tenant: a.Tenant, about: a.ID, at: at, write: func(t tenant.Tenant) branding.Message {
				return notice.Preapproval(t, a, portal.HomeURL(p.Mux, t.Slug))
			}})
		},
		ContactRemoved: func(ctx context.Context, id tenant.ID, c breakglass.Contact, at time.Time) (func(*postgres.Tx) error, error) {
			return tell(ctx, grantMail{tenant: id, about: c.ID, at: at, only: c.Email, write: func(t tenant.Tenant) branding.Message {
				return notice.ContactRemoved(t, portal.HomeURL(p.Mux, t.Slug))
			}})
		},
	})
}

func (p *TenantPlane) sealGrantMail(ctx context.Context, news grantMail) (mails []branding.QueuedMail, _ error) {
	expires := news.at.Add(breakglass.RequestLifetime)
	if time.Now().After(expires) { // it piled up while there was no mail server
		return nil, nil
	}
	t, err := p.Tenants.Find(ctx, string(news.tenant))
	if err != nil {
		return nil, err
	}
	addressees := []string{news.only}
	if news.only == "" {
		if addressees, err = p.noticeRecipients(ctx, t.ID); err != nil {
			return nil, err
		}
	}
	m := brandmail.Mail{Tenant: t.ID, Message: news.write(t), Expires: expires, Cause: brandmail.Cause{Kind: delivery.Grant, ID: news.about}}
	for _, m.To = range addressees {
		sealed, err := p.outbox.Seal(ctx, m)
		if bad, ok := errors.AsType[*fault.Error](err); ok && bad.Kind == fault.Invalid { // waiting would only hold up the other admins' mail
			p.logger.ErrorContext(ctx, "an admin cannot be mailed about break-glass", "tenant", t.ID, "grant", news.about, "field", bad.Field)
			continue
		} else if err != nil {
			return nil, err
		}
		mails = append(mails, sealed)
	}
	return mails, nil
}

// noticeRecipients are a tenant's admins and contacts, each once.
func (p *TenantPlane) noticeRecipients(ctx context.Context, id tenant.ID) ([]string, error) {
	admins, err := p.Directory.AdminEmails(ctx, id)
	if err != nil {
		return nil, err
	}
	return p.withContacts(ctx, id, admins)
}

func (p *TenantPlane) withContacts(ctx context.Context, id tenant.ID, admins []string) ([]string, error) {
	all := slices.Clone(admins)
	contacts, err := p.consent.ContactsOf(ctx, id)
	for _, c := range contacts {
		if !slices.Contains(admins, c.Email) {
			all = append(all, c.Email)
		}
	}
	return all, err
}
