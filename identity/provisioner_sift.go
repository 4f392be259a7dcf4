package identity

import (
	"context"
	"errors"

	"github.com/tenantseal/tenantseal/identity/identitystore"
)

// SiftUsers is [identitystore.Sifter] for the users. It returns [errors.ErrUnsupported] if the store is none.
func (p *Provisioner) SiftUsers(ctx context.Context, f identitystore.Filter, after string) (identitystore.Sifted, error) {
	return read(ctx, p.directory, p.tenant, func(tx Tx) (identitystore.Sifted, error) { return sift(ctx, tx.Users, f, after) })
}

// SiftGroups is [Provisioner.SiftUsers] for the groups.
func (p *Provisioner) SiftGroups(ctx context.Context, f identitystore.Filter, after string) (identitystore.Sifted, error) {
	return read(ctx, p.directory, p.tenant, func(tx Tx) (identitystore.Sifted, error) { return sift(ctx, tx.Groups, f, after) })
}

func sift[T identitystore.Record](ctx context.Context, t identitystore.Table[T], f identitystore.Filter, after string) (identitystore.Sifted, error) {
	if s, ok := t.(identitystore.Sifter); ok {
		return s.Sift(ctx, f, after)
	}
	return identitystore.Sifted{}, errors.ErrUnsupported
}
