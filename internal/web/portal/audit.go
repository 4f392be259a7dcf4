package portal

import (
	"bytes"
	"cmp"
	"encoding/json"
	"errors"
	"strings"

	"github.com/tenantseal/tenantseal/audit"
	"github.com/tenantseal/tenantseal/fault"
	"github.com/tenantseal/tenantseal/identity"
	"github.com/tenantseal/tenantseal/internal/web/ui"
	"github.com/tenantseal/tenantseal/page"
)

const peopleSuggested = 5

func (p *Portal) mountAudit(s *site) { s.Page("/audit", p.auditLog, nil) }

type auditPage struct {
	page.List[audit.Record]
	// Names are those of the actors and targets that are still in the directory.
	Names names
	// People match the search by names that the records do not hold.
	People page.List[identity.User]
	// Actor and Target are what the address narrows the log to.
	Actor, Target string
}

// Who names an actor, by the directory if the record has lost their name.
func (a auditPage) Who(actor audit.Actor) string {
	if actor.Kind.IsUser() {
		actor.Name = cmp.Or(actor.Name, a.Names[actor.ID].Label)
	}
	return actorName(actor)
}

// About returns the id of the user or group that a record may be about.
func (auditPage) About(record audit.Record) string { return subjectOf(record) }

// subjectOf prefers the holder of a role or a key to the id of that binding or key.
func subjectOf(record audit.Record) string {
	var holder struct {
		User  string `json:"user_id"`
		Group string `json:"group_id"`
	}
	if strings.HasPrefix(record.Action, "directory.") {
		_ = json.Unmarshal(record.Facts, &holder) // many have no facts
	}
	return cmp.Or(holder.User, holder.Group, record.Target)
}

func (p *Portal) auditLog(r *request) (_ ui.View, err error) {
	data, typed := auditPage{Actor: r.Query("actor"), Target: r.Query("target")}, r.Query("q")
	data.List, err = p.Audit(r.Context(), r.By.Subject, audit.Filter{Text: typed, Action: r.Query("action"), Actor: data.Actor, Target: data.Target, Request: r.Paging()})
	refusal, _ := errors.AsType[*fault.Error](err)
	if err != nil && (refusal == nil || refusal.Kind != fault.Invalid) {
		return ui.View{}, err
	}
	ids := []string{data.Actor, data.Target}
	for _, record := range data.Items {
		ids = append(ids, record.Actor.ID, subjectOf(record))
	}
	if typed != "" {
		data.People, _ = p.Directory.SearchUsers(r.Context(), r.By.Subject, typed, page.Request{Limit: peopleSuggested}) // the log stands without them
	}
	data.Names, err = p.names(r, ids)
	return ui.View{
		Template: "audit", Title: "Audit log", Data: data, Refusal: refusal,
		Lead: "Every change and every support read, newest first. Each record is chained to the one before, so none can be altered unnoticed.",
	}, err
}

func prettyJSON(raw json.RawMessage) (string, error) {
	var out bytes.Buffer
	err := json.Indent(&out, raw, "", "  ")
	return out.String(), err
}
