// Package portabilityhttp serves export, erasure, receipts and governance.
// Start with [Mount] for tenants, and [MountProvider] for operators.
package portabilityhttp

import (
	"context"
	"encoding/json"
	"errors"
	"net/http"
	"strconv"
	"time"

	"github.com/tenantseal/tenantseal/abac"
	"github.com/tenantseal/tenantseal/fault"
	"github.com/tenantseal/tenantseal/httpapi"
	"github.com/tenantseal/tenantseal/internal/shared/field"
	"github.com/tenantseal/tenantseal/tenant"
	"github.com/tenantseal/tenantseal/tenant/portability"
)

const (
	receiptsPath = "/v1/lifecycle/receipts/"
	// stallTimeout ends a download that nobody reads, which would keep its room on disk.
	stallTimeout = time.Minute
)

var accepted = httpapi.Status(http.StatusAccepted)

// ReceiptURL returns the link for a receipt.
func ReceiptURL(m *httpapi.Mux, receipt string) string { return m.PublicURL(receiptsPath + receipt) }

type confirmation struct {
	Confirm string `json:"confirm" required:"true"`
}

type lifecycle struct {
	Status  tenant.Status        `json:"status"`
	Erasure *portability.Erasure `json:"erasure,omitempty"`
}

type receiptLink struct {
	ReceiptURL string `json:"receipt_url"`
}

type startedErasure struct {
	portability.Erasure
	receiptLink
}

// Mount adds the routes under /v1/lifecycle, and /v1/governance.
func Mount(m *httpapi.Mux, s *portability.Service, auth httpapi.Authenticator[*abac.Subject]) {
	m = m.With(httpapi.By(httpapi.TenantSession, httpapi.APIKey), httpapi.Occasional())
	mountGovernance(m, s, auth)
	httpapi.Handle(m, "GET /v1/lifecycle", auth, func(ctx context.Context, by *abac.Subject, _ httpapi.None) (lifecycle, error) {
		e, err := s.Erasure(ctx, by)
		if errors.Is(err, portability.ErrNoErasure) {
			return lifecycle{Status: by.Status}, nil
		} else if err != nil {
			return lifecycle{}, err
		}
		return lifecycle{by.Status, &e}, nil
	}, httpapi.Named("getLifecycle", "Get the tenant's status, and any erasure"))
	httpapi.HandleRaw(m, "GET /v1/lifecycle/export", auth, func(w http.ResponseWriter, r *http.Request, by *abac.Subject) error {
		o, err := exportOptions(r)
		if err != nil {
			return err
		}
		return download(w, "application/gzip", "export.tar.gz", func(w patientWriter) error { return s.Export(r.Context(), by, w, o) })
	}, httpapi.Takes[exportQuery](), httpapi.Gives[httpapi.None]("application/gzip"),
		httpapi.Named("exportTenant", "Download all of the tenant's data"), httpapi.By(httpapi.TenantSession))
	httpapi.Handle(m, "GET /v1/lifecycle/plan", auth, func(ctx context.Context, by *abac.Subject, _ httpapi.None) (portability.Plan, error) {
		return s.Plan(ctx, by, true)
	}, httpapi.Named("getErasurePlan", "See what an erasure would do, and what blocks it"))
	httpapi.Handle(m, "POST /v1/lifecycle/erase", auth, func(ctx context.Context, by *abac.Subject, in confirmation) (startedErasure, error) {
		e, receipt, err := s.Erase(ctx, by, in.Confirm)
		return startedErasure{e, receiptLink{ReceiptURL(m, receipt)}}, err
	}, accepted, httpapi.Named("eraseTenant", "Erase the tenant for good"), httpapi.By(httpapi.TenantSession), httpapi.EndsCredential())
	httpapi.Handle(m, "POST /v1/lifecycle/receipts", auth, func(ctx context.Context, by *abac.Subject, _ httpapi.None) (receiptLink, error) {
		receipt, err := s.NewReceipt(ctx, by)
		return receiptLink{ReceiptURL(m, receipt)}, err
	}, httpapi.Status(http.StatusCreated),
		httpapi.Named("createReceipt", "Make a link that outlives the tenant's erasure"), httpapi.By(httpapi.TenantSession))
	mountReceipts(m, s)
}

type exportQuery struct {
	Redact bool `json:"-" query:"redact"`
}

// exportOptions refuses what it does not know: a misspelt "redact" must not yield the whole.
func exportOptions(r *http.Request) (o portability.ExportOptions, err error) {
	query := r.URL.Query()
	for name, values := range query {
		if name != "redact" {
			return o, fault.Field("redact", "is the only parameter of an export")
		}
		if o.Redact, err = strconv.ParseBool(field.Lower(values[0])); err != nil || len(values) > 1 {
			return o, fault.Field("redact", "must be true or false, once")
		}
	}
	return o, nil
}

type byReceipt struct {
	Receipt string `json:"-" path:"receipt"`
}

// signedAttestation describes the document, which is served as it was signed.
type signedAttestation struct {
	portability.Attestation
	Signature string `json:"signature"`
}

type receiptPage struct {
	portability.Erasure
	AttestationURL string `json:"attestation_url"`
	EvidenceURL    string `json:"evidence_url"`
	// NotCovered names the tables that may still hold the tenant's data. It is absent until an attestation lists tables.
	NotCovered  []string        `json:"not_covered,omitzero"`
	Attestation json.RawMessage `json:"attestation,omitempty"`
}

func mountReceipts(m *httpapi.Mux, s *portability.Service) {
	const receipt = "GET " + receiptsPath + "{receipt}"
	httpapi.Handle(m, receipt, httpapi.Public, func(ctx context.Context, _ httpapi.None, in byReceipt) (receiptPage, error) {
		e, err := s.Receipt(ctx, in.Receipt)
		link := ReceiptURL(m, in.Receipt)
		page := receiptPage{Erasure: e, AttestationURL: link + "/attestation", EvidenceURL: link + "/evidence", Attestation: e.Attestation}
		var attested portability.Attestation
		if err == nil && e.State == portability.Done {
			err = json.Unmarshal(e.Attestation, &attested)
		}
		if attested.Tables != nil {
			page.NotCovered = append([]string{}, attested.Tables.With(portability.NotCovered)...)
		}
		return page, err
	}, httpapi.Named("getReceipt", "Follow an erasure by its receipt"))
	httpapi.Handle(m, receipt+"/attestation", httpapi.Public, func(ctx context.Context, _ httpapi.None, in byReceipt) (json.RawMessage, error) {
		return s.Attestation(ctx, in.Receipt)
	}, httpapi.Gives[signedAttestation](), httpapi.Named("getReceiptAttestation", "Get the signed attestation of an erasure"))
	httpapi.HandleRaw(m, receipt+"/evidence", httpapi.Public, func(w http.ResponseWriter, r *http.Request, _ httpapi.None) error {
		return download(w, "application/x-ndjson", "evidence.jsonl", func(w patientWriter) error {
			return s.Evidence(r.Context(), r.PathValue("receipt"), w)
		})
	}, httpapi.Gives[httpapi.None]("application/x-ndjson"), httpapi.Named("downloadReceiptEvidence", "Download an erased tenant's evidence"))
}

func download(w http.ResponseWriter, contentType, name string, write func(patientWriter) error) error {
	w.Header().Set("Content-Type", contentType)
	w.Header().Set("Content-Disposition", `attachment; filename="`+name+`"`)
	out := patientWriter{w, http.NewResponseController(w)}
	defer out.control.SetWriteDeadline(time.Time{}) //nolint:errcheck // not every writer has deadlines
	return write(out)
}

// patientWriter gives each write its own deadline, so a download may take any time while it moves.
type patientWriter struct {
	w       http.ResponseWriter
	control *http.ResponseController
}

func (p patientWriter) Write(b []byte) (int, error) {
	_ = p.control.SetWriteDeadline(time.Now().Add(stallTimeout)) // not every writer has deadlines
	return p.w.Write(b)
}

// SetWriteDeadline lets an erasure end a write that is blocked.
func (p patientWriter) SetWriteDeadline(at time.Time) error { return p.control.SetWriteDeadline(at) }
