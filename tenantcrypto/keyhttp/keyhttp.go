// Package keyhttp serves a keyring over HTTP: to a tenant's admins under /v1/security,
// and to the vendor's own backends under /service/v1. Start with [Mount].
package keyhttp

import (
	"context"
	"net/http"

	"github.com/tenantseal/tenantseal/abac"
	"github.com/tenantseal/tenantseal/fault"
	"github.com/tenantseal/tenantseal/httpapi"
	"github.com/tenantseal/tenantseal/internal/shared/field"
	"github.com/tenantseal/tenantseal/provider/license"
	"github.com/tenantseal/tenantseal/tenantcrypto"
)

// maxSettingsBytes leaves room for a bundle of CA certificates.
const maxSettingsBytes = 64 << 10

type rotateRequest struct {
	Mode    tenantcrypto.Mode `json:"mode"`
	BYOKRef string            `json:"byok_ref"`
	KMSRef  string            `json:"kms_ref"`
}

// source refuses a reference that the mode would ignore: the caller would believe that they hold the key.
func (r rotateRequest) source() (tenantcrypto.KeySource, error) {
	mode := tenantcrypto.Mode(field.Lower(string(r.Mode)))
	byok, kms := field.Trim(r.BYOKRef), field.Trim(r.KMSRef)
	switch {
	case byok != "" && mode != tenantcrypto.ModeBYOK:
		return tenantcrypto.KeySource{}, fault.Field("byok_ref", "goes only with the mode byok")
	case kms != "" && mode != tenantcrypto.ModeKMS:
		return tenantcrypto.KeySource{}, fault.Field("kms_ref", "goes only with the mode kms")
	}
	return tenantcrypto.KeySource{Mode: mode, Ref: byok + kms}, nil
}

type managerPath struct {
	Scheme string `json:"-" path:"scheme"`
}

type managerRequest struct {
	Scheme string `json:"-" path:"scheme"`
	tenantcrypto.Account
}

// Mount adds /v1/security/keys and /v1/security/managers.
func Mount(m *httpapi.Mux, admin *tenantcrypto.Admin, auth httpapi.Authenticator[*abac.Subject]) {
	m = m.With(httpapi.By(httpapi.TenantSession, httpapi.APIKey), httpapi.Occasional(), httpapi.Licensed(license.BYOK))
	httpapi.Handle(m, "GET /v1/security/keys", auth, admin.Keys, httpapi.Named("listKeys", "List the versions of the tenant's key"))
	httpapi.Handle(m, "GET /v1/security/keys/health", auth, func(ctx context.Context, by *abac.Subject, _ httpapi.None) (tenantcrypto.Health, error) {
		return admin.Health(ctx, by)
	}, httpapi.Named("getKeyHealth", "Report whether the tenant's keys can be used"))
	httpapi.Handle(m, "POST /v1/security/keys/rotate", auth,
		func(ctx context.Context, by *abac.Subject, in rotateRequest) (tenantcrypto.KeyInfo, error) {
			source, err := in.source()
			if err != nil {
				return tenantcrypto.KeyInfo{}, err
			}
			return admin.Rotate(ctx, by, source)
		}, httpapi.Status(http.StatusCreated), httpapi.MaxBody(maxSettingsBytes), httpapi.Named("rotateKey", "Start a new version of the tenant's key"))

	versioned := m.With(httpapi.Versioned(func(i tenantcrypto.ManagerInfo) tenantcrypto.Account { return i.Account }))
	httpapi.Handle(versioned, "GET /v1/security/managers/{scheme}", auth,
		func(ctx context.Context, by *abac.Subject, in managerPath) (tenantcrypto.ManagerInfo, error) {
			return admin.Manager(ctx, by, in.Scheme)
		}, httpapi.Named("getKeyManager", "Get the connection to a secret manager"))
	httpapi.Handle(versioned, "PUT /v1/security/managers/{scheme}", auth,
		func(ctx context.Context, by *abac.Subject, in managerRequest) (tenantcrypto.ManagerInfo, error) {
			return admin.SetManager(ctx, by, in.Scheme, in.Account)
		}, httpapi.MaxBody(maxSettingsBytes), httpapi.Named("setKeyManager", "Connect a secret manager"))
	httpapi.Handle(m, "DELETE /v1/security/managers/{scheme}", auth,
		func(ctx context.Context, by *abac.Subject, in managerPath) (httpapi.None, error) {
			return httpapi.None{}, admin.RemoveManager(ctx, by, in.Scheme)
		}, httpapi.Named("deleteKeyManager", "Disconnect a secret manager"))
}
