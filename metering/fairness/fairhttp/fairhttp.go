// Package fairhttp holds HTTP requests to their tenants' limits, and lets operators set those. Start with [Handler].
package fairhttp

import (
	"context"
	"net/http"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/tenantseal/tenantseal/httpapi"
	"github.com/tenantseal/tenantseal/internal/shared/places"
	"github.com/tenantseal/tenantseal/internal/shared/work"
	"github.com/tenantseal/tenantseal/metering/fairness"
	"github.com/tenantseal/tenantseal/tenant"
)

// Options adjust [Handler].
type Options struct {
	// RouteOf, if set, is usually [httpapi.Mux.RouteOf]. Only the routes that take a tenant's credential are then
	// limited, requests that take access away have an allowance of their own, and a tenant's lists and downloads take turns.
	RouteOf func(*http.Request) httpapi.Route
	// Claimed returns the tenant that a request says it is from, or "". A tenant that
	// is past its limits is then refused before the cost of authenticating it.
	Claimed func(*http.Request) tenant.ID
	// Observe hears of each request that is admitted or refused.
	Observe func(id tenant.ID, admitted bool)
}

type turnKey struct{}

type door struct {
	limiter *fairness.Limiter
	observe func(tenant.ID, bool)
	held    refusals[tenant.ID]
	spared  spared
	places  *places.Keyed[placeKey]
	pacer   *pacer[holder]
}

// turn is one request's claim on its tenant's allowance.
type turn struct {
	*door
	load      load
	takesAway bool
	// body, if set, is told whose it is. The server then bounds that tenant's bodies together.
	body interface{ BelongsTo(owner string) }

	once   sync.Once
	tenant atomic.Pointer[tenant.ID]
	done   func()
	stint  stint
	place  atomic.Pointer[func()]
	err    error
}

// Handler holds requests to their tenants' limits. Only the authenticator knows whose a request
// is, so it must call [Charge]; the request then counts as a concurrent query until next returns.
// While a neighbour is active, Charge also makes a tenant whose requests pile up wait for its share of the processors.
func Handler(l *fairness.Limiter, o Options, next http.Handler) http.Handler {
	if o.Observe == nil {
		o.Observe = func(tenant.ID, bool) {}
	}
	d := &door{limiter: l, observe: o.Observe, places: places.New[placeKey](maxPlaces), pacer: newPacer[holder]()}
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		var route httpapi.Route
		if o.RouteOf != nil {
			if route = o.RouteOf(r); !ofTenants(route) {
				next.ServeHTTP(w, r)
				return
			}
		}
		t := &turn{door: d, load: loadOf(route, r), stint: stint{occasional: route.Occasional, arrived: time.Now()}}
		t.body, _ = r.Body.(interface{ BelongsTo(owner string) })
		r = r.WithContext(context.WithValue(r.Context(), turnKey{}, t))
		t.takesAway = route.TakesAccessAway(r)
		// Pages and SCIM give a refusal a form of their own, so theirs is left to Charge.
		if o.Claimed != nil && !t.takesAway && !route.Page && !slices.Contains(route.Credentials, httpapi.SCIMToken) {
			id := o.Claimed(r)
			if err := l.Check(id); err != nil {
				d.refuse(r.Context(), id)
				httpapi.WriteError(w, r, err)
				return
			}
		}
		defer t.end()
		if t.load == onePage {
			w = leavingWriter{w, t}
		}
		next.ServeHTTP(w, r)
	})
}

// ofTenants includes a route that needs a credential and does not say which, so that none escapes by saying nothing.
func ofTenants(route httpapi.Route) bool {
	if len(route.Credentials) == 0 {
		return !route.Public
	}
	return slices.ContainsFunc(route.Credentials, func(b httpapi.Bearer) bool { return b.OfTenant })
}

// Charge takes the request from the allowance of the tenant that it has proved to be from, or
// returns fairness.ErrRateLimited. A request is charged once. Outside [Handler], nothing is.
func Charge(ctx context.Context, id tenant.ID) error { return ChargeHolder(ctx, id, "") }

// ChargeHolder is [Charge] for an authenticator that knows which of the tenant's users or keys has sent the request.
// No one of them can then spend the whole allowance for taking access away.
func ChargeHolder(ctx context.Context, id tenant.ID, name string) error {
	t, ok := ctx.Value(turnKey{}).(*turn)
	if !ok {
		return nil
	}
	t.once.Do(func() {
		if class, _ := work.ClassOf(ctx); class == work.Unproven { // even if it is refused now, it is no stranger's
			work.Prove(ctx, work.Ordinary)
		}
		if t.err = t.admit(ctx, holder{id, name}); t.err != nil {
			t.refuse(ctx, id)
			return
		}
		t.tenant.Store(&id)
	})
	return t.err
}

// Charged returns the tenant that ctx's request was admitted for, or "".
func Charged(ctx context.Context) tenant.ID {
	if t, ok := ctx.Value(turnKey{}).(*turn); ok && t.tenant.Load() != nil {
		return *t.tenant.Load()
	}
	return ""
}

// admit lets a request that takes access away fall back on the tenant's limits, when its own allowance is spent.
func (t *turn) admit(ctx context.Context, h holder) (err error) {
	spared := t.takesAway && t.spared.admit(h)
	if spared {
		t.done, err = t.takePlace(ctx, placeKey{holder: h, load: revoking})
	} else if t.done, err = t.limiter.Admit(h.tenant); err != nil && t.takesAway {
		err = errSparedSpent
	}
	switch whole := (holder{tenant: h.tenant}); {
	case err != nil:
	case !spared:
		err = t.pacer.begin(ctx, &t.stint, whole, whole, t.limiter.Weight(h.tenant))
	default: // it waits only for its holder's own flood
		err = t.pacer.begin(ctx, &t.stint, whole, h, t.limiter.Weight(h.tenant))
	}
	if err == nil && t.load != light {
		var leave func()
		if leave, err = t.takePlace(ctx, placeKey{holder{tenant: h.tenant}, t.load, spared}); err == nil {
			t.place.Store(&leave)
		}
	}
	if err != nil {
		return err
	}
	if t.body != nil {
		t.body.BelongsTo(string(h.tenant))
	}
	if !t.takesAway {
		t.observe(h.tenant, true)
	}
	return nil
}

func (t *turn) leavePlace() {
	if leave := t.place.Swap(nil); leave != nil {
		(*leave)()
	}
}

func (t *turn) end() {
	t.once.Do(func() {}) // a later Charge would never be given back
	t.leavePlace()
	t.pacer.end(&t.stint)
	if t.done != nil {
		t.done()
	}
}

func (d *door) refuse(ctx context.Context, id tenant.ID) {
	d.observe(id, false)
	d.held.holdBack(ctx.Done(), id)
}
