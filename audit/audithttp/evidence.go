package audithttp

import (
	"io"
	"net/http"

	"github.com/tenantseal/tenantseal/abac"
	"github.com/tenantseal/tenantseal/audit"
	"github.com/tenantseal/tenantseal/audit/evidence"
	"github.com/tenantseal/tenantseal/httpapi"
)

// MountEvidence adds GET /v1/evidence, for those who may read the stream, and the public
// key at GET /.well-known/tenantseal-key. Both are served as "tenantseal verify" takes them.
func MountEvidence(m *httpapi.Mux, log audit.Log, signer *audit.Signer, authorizer abac.Authorizer, auth httpapi.Authenticator[*abac.Subject]) {
	m = m.With(httpapi.By(httpapi.TenantSession, httpapi.APIKey), httpapi.Occasional())
	httpapi.HandleRaw(m, "GET /.well-known/tenantseal-key", httpapi.Public, func(w http.ResponseWriter, r *http.Request, _ httpapi.None) error {
		latest, err := signer.Latest(r.Context())
		if err != nil {
			return err
		}
		w.Header().Set("Content-Type", "text/plain; charset=utf-8")
		_, _ = io.WriteString(w, latest.PublicKey().String()+"\n") // a client that has left cannot be told
		return nil
	}, httpapi.Gives[httpapi.None]("text/plain"), httpapi.Named("getDeploymentKey", "Get the public key that signs evidence and attestations"))
	httpapi.HandleRaw(m, "GET /v1/evidence", auth, func(w http.ResponseWriter, r *http.Request, by *abac.Subject) error {
		if err := mayRead(r.Context(), authorizer, by); err != nil {
			return err
		}
		w.Header().Set("Content-Type", "application/x-ndjson")
		w.Header().Set("Content-Disposition", `attachment; filename="evidence.jsonl"`)
		return evidence.Write(r.Context(), w, log, signer, by.Tenant)
	}, httpapi.Gives[httpapi.None]("application/x-ndjson"), httpapi.Named("downloadEvidence", "Download the audit stream with a signed checkpoint"))
}
