package fairhttp

import (
	"cmp"
	"hash/maphash"
	"net/http"
	"net/netip"
	"strings"
	"sync"
	"time"

	"github.com/tenantseal/tenantseal/httpapi"
	"github.com/tenantseal/tenantseal/internal/shared/work"
	"github.com/tenantseal/tenantseal/metering/fairness"
)

const (
	defaultAddressRate = 200
	// crowd is how many addresses' allowances an IPv6 /48 has, or a private address, behind which there may be many people.
	crowd = 10
	// A credential that was good has one part in so many of an address's allowance to itself.
	knownPart = 10
	// A request that needs only a processor waits for one unseen, and would never seem to pile up. So each is taken to have waited this long.
	unseenWait = 10 * time.Millisecond
)

// StrangerOptions adjust [Strangers].
type StrangerOptions struct {
	// RequestsPerSecond is the allowance of one address, with a burst of ten seconds' worth. The default is 200.
	RequestsPerSecond float64
	// Credential returns what a request presents, or "". The default is its bearer token.
	Credential func(*http.Request) string
	// Exempt, if set, names the routes that have no limit, such as a load balancer's probes. They wait only for a flood of their own.
	Exempt func(httpapi.Route) bool
}

// source is where a request comes from: a network, and if that may be a proxy, the client that it names.
type source struct {
	network, client netip.Prefix
	// exempt is the part of it that sends probes. A load balancer's must not wait behind the clients who share its address.
	exempt bool
}

type strangers struct {
	StrangerOptions
	seed maphash.Seed
	held refusals[netip.Prefix]
	// pacer knows all who have proved themselves as the zero source.
	pacer *pacer[source]

	mu      sync.Mutex
	sources recent[source, bucket]
	known   recent[uint64, bucket]
}

// Strangers limits, by the client's address, every request that does not prove who sent it: those to public routes
// and pages, and those with a false credential. Give it to [httpapi.Options.Wrap]. A request that proves itself costs
// its address nothing, and a credential that was good before is served even while its address is past its limit.
// An address whose unproven requests pile up also waits for its share of the processors, as a tenant does.
func Strangers(o StrangerOptions, next http.Handler) http.Handler {
	o.RequestsPerSecond = cmp.Or(o.RequestsPerSecond, defaultAddressRate)
	if o.Credential == nil {
		o.Credential = func(r *http.Request) string { return httpapi.Credential(r, "") }
	}
	s := &strangers{StrangerOptions: o, seed: maphash.MakeSeed(), pacer: newPacer[source]()}
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		route, v := httpapi.RouteOf(r), visit{from: sourceOf(r)}
		// To refuse an unknown path would cost as much as to say that it is unknown.
		part := v.from
		part.exempt = route.Pattern != "" && o.Exempt != nil && o.Exempt(route)
		limited := route.Pattern != "" && !part.exempt
		if limited {
			if credential := o.Credential(r); credential != "" {
				v.mark = maphash.String(s.seed, credential)
			}
			if wait := s.enter(&v); wait > 0 {
				s.held.holdBack(r.Context().Done(), v.from.network)
				httpapi.WriteError(w, r, fairness.ErrRateLimited.Withf("too many requests have come from this address; try again shortly").After(wait))
				return
			}
		}
		own := stint{occasional: route.Occasional || !limited}
		defer func() {
			class, _ := work.ClassOf(r.Context())
			own.free = class != work.Unproven
			if s.pacer.end(&own); limited {
				s.leave(&v, own.free)
			}
		}()
		if v.known == nil {
			own.arrived = time.Now().Add(-unseenWait)
			if err := s.pacer.begin(r.Context(), &own, v.from, part, s.weight(v.from)); err != nil {
				httpapi.WriteError(w, r, err)
				return
			}
		}
		next.ServeHTTP(w, r)
	})
}

// visit is one request.
type visit struct {
	from source
	mark uint64 // of its credential, or zero
	// known is its credential's own allowance, if that was good before. The request then pays only if it fails to prove itself.
	known *bucket
}

func (s *strangers) enter(v *visit) (wait time.Duration) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if v.known = s.known.find(v.mark); v.known != nil && s.ofKnown(v).wait(time.Now()) == 0 {
		return 0
	}
	v.known = nil
	return take(s.claims(v.from)...)
}

// weight follows the source's allowance.
func (s *strangers) weight(from source) float64 {
	weight := max(1, s.RequestsPerSecond/defaultAddressRate)
	if !from.client.IsValid() && isNear(from.network.Addr()) {
		return crowd * weight
	}
	return weight
}

func (s *strangers) leave(v *visit, proven bool) {
	if proven {
		s.pacer.note(source{})
	}
	if proven && v.known != nil {
		return
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	switch {
	case v.known != nil:
		c := s.ofKnown(v)
		c.whole = time.Now().Add(max(0, time.Until(c.whole)) + c.cost())
	case proven:
		for _, c := range s.claims(v.from) {
			c.giveBack()
		}
		if v.mark != 0 {
			s.known.get(v.mark)
		}
	}
}

func (s *strangers) ofKnown(v *visit) claim { return claim{v.known, s.RequestsPerSecond / knownPart} }

func (s *strangers) claims(from source) []claim {
	network := claim{s.sources.get(source{network: from.network}), s.RequestsPerSecond}
	if from.network.Bits() == 48 || isNear(from.network.Addr()) {
		network.perSecond *= crowd
	}
	if !from.client.IsValid() {
		return []claim{network}
	}
	return []claim{network, {s.sources.get(from), s.RequestsPerSecond}}
}

func isNear(a netip.Addr) bool {
	return a.IsPrivate() || a.IsLoopback() || a.IsLinkLocalUnicast() || sharedSpace.Contains(a)
}

// sharedSpace is RFC 6598's, which clusters use as they do private addresses.
var sharedSpace = netip.MustParsePrefix("100.64.0.0/10")

// sourceOf takes a near sender's word for its client, though it is no trusted proxy. That can only divide the
// sender's own allowance, and it keeps one client of an undeclared proxy from spending that of all the others.
func sourceOf(r *http.Request) source {
	addr := httpapi.ClientAddr(r.Context())
	switch {
	case isNear(addr):
		hops := strings.Join(r.Header.Values("X-Forwarded-For"), ",")
		last := strings.TrimSpace(hops[strings.LastIndexByte(hops, ',')+1:])
		client, err := netip.ParseAddr(last)
		if withPort, portErr := netip.ParseAddrPort(last); err != nil && portErr == nil {
			client = withPort.Addr()
		}
		if client = client.Unmap(); client == addr { // a trusted proxy has named it
			return source{network: subscriber(addr)}
		}
		return source{network: subscriber(addr), client: subscriber(client)}
	case addr.Is6():
		site, _ := addr.Prefix(48) // the length is valid
		return source{network: site, client: subscriber(addr)}
	}
	return source{network: subscriber(addr)}
}

// subscriber is the addresses that one client can choose among. It is not valid if a is not.
func subscriber(a netip.Addr) netip.Prefix {
	p, _ := a.Prefix(min(a.BitLen(), 64)) // the length is valid
	return p
}
