package controlplane

import (
	"context"

	"github.com/tenantseal/tenantseal/branding"
	"github.com/tenantseal/tenantseal/branding/brandmail"
	"github.com/tenantseal/tenantseal/storage/postgres"
	"github.com/tenantseal/tenantseal/storage/postgres/mailpg"
)

// newsMail is one round of mail about what a store has recorded.
type newsMail struct {
	outbox *brandmail.Outbox
	queued bool
}

// queue returns what adds sealed mail to the transaction that strikes its news off.
func (n *newsMail) queue(ctx context.Context, mails []branding.QueuedMail) func(*postgres.Tx) error {
	n.queued = true
	return func(tx *postgres.Tx) error {
		for _, m := range mails {
			if err := mailpg.AddIn(ctx, tx, m); err != nil {
				return err
			}
		}
		return nil
	}
}

// wake has the round's mail sent now. Call it once those transactions have ended.
func (n *newsMail) wake() {
	if n.queued {
		n.outbox.Wake()
	}
}
