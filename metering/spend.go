package metering

import (
	"context"
	"encoding/binary"
	"errors"
	"time"

	"github.com/tenantseal/tenantseal/fault"
	"github.com/tenantseal/tenantseal/internal/shared/field"
	"github.com/tenantseal/tenantseal/metering/meterstore"
	"github.com/tenantseal/tenantseal/tenant"
)

// ErrIDReused refuses a spending whose id was used for another meter or amount.
var ErrIDReused = fault.New(fault.Conflict, "id_reused", "this id was used before, for another meter or amount")

// forcedMark is a stored format. It sets apart the key of a spending that was refused and then forced. No tenant's id has a control character.
const forcedMark = "\x00forced"

// Spending asks to use some of a counter, if the tenant's limit has room for all of it.
type Spending struct {
	// ID names the spending among the tenant's. For meterstore.DedupWindow, a repeat gets the first answer and spends nothing.
	ID     string
	Meter  Counter
	Amount Quantity
	// Dimensions has values for those that the meter declares.
	Dimensions Dimensions
	// Force spends even past a hard limit, for what has been used already. It does so even if the ID was refused before.
	Force bool
}

// SpendAnswer is the verdict on a [Spending]. Its figures include what was spent.
type SpendAnswer struct {
	QuotaAnswer
	// Recorded says that the amount is stored as usage. If it is allowed and not recorded, the store was
	// out of reach: send the spending again later, with Force. It counts once, whatever became of the first.
	Recorded bool `json:"recorded"`
}

// draw is a checked spending.
type draw struct {
	Allowance
	key         meterstore.Key
	fingerprint int64
	amount      Quantity
	// series, part and n are the amount as it is stored.
	series, part string
	n            int64
	force        bool
}

func (d draw) usage(at time.Time) entry {
	return entry{d.key, d.part, counted(d.Tenant, d.series, at, d.n)}
}

// Spend checks a counter's limit and records the usage, in one step. Racing spendings never pass a hard limit, on any
// number of replicas. A refusal is an answer, not an error. If the limit cannot be looked up, Spend allows, and says so.
func (s *Service) Spend(ctx context.Context, tenantName string, in Spending) (SpendAnswer, error) {
	meter, d, err := s.drawOf(in)
	if err != nil {
		return SpendAnswer{}, err
	}
	answer := SpendAnswer{QuotaAnswer: QuotaAnswer{Allowed: true, Meter: Gauge(meter.Name), Degraded: true}}
	if d.Tenant, err = s.findID(ctx, tenantName); s.namesNoTenant(err) {
		return SpendAnswer{}, err
	} else if err != nil {
		s.logDegraded(ctx, "", meter.Name, err)
		return answer, nil
	}
	d.key = keyOf(string(d.Tenant), in.ID)
	v, recorded, err := s.verdictOn(ctx, d)
	if recorded && in.Force && !v.Allowed && v.Fingerprint == d.fingerprint {
		// The refusal may never have reached its caller, who then went ahead. It stays as the answer to unforced repeats.
		d.key = keyOf(string(d.Tenant)+forcedMark, in.ID)
		v, recorded, err = s.verdictOn(ctx, d)
	}
	switch {
	case err != nil:
		return SpendAnswer{}, err
	case !recorded:
		return answer, nil
	case v.Fingerprint != d.fingerprint:
		return SpendAnswer{}, ErrIDReused
	case !v.ResetsAt.IsZero():
		answer.QuotaAnswer = answerOf(meter, v.Balance, v.Allowed)
	}
	answer.Recorded = v.Allowed
	if v.Allowed && v.justCrossed(d.amount) { // the next review would tell of it too, but later
		ctx, cancel := context.WithTimeout(ctx, lookupTimeout)
		defer cancel()
		if err := s.holdToLimits(ctx, []tenant.ID{d.Tenant}); err != nil {
			s.log.ErrorContext(ctx, "usage was stored, but could not be held against quotas", "error", err)
		}
	}
	return answer, nil
}

// verdictOn degrades open. It reports false if the store could not even record the spending.
func (s *Service) verdictOn(ctx context.Context, d draw) (_ Verdict, recorded bool, _ error) {
	v, err := s.drawChecked(ctx, d)
	if err == nil || ctx.Err() != nil || errors.Is(err, tenant.ErrErased) {
		return v, err == nil, err
	}
	s.logDegraded(ctx, d.Tenant, d.Meter, err)
	if v, err = s.drawUnchecked(ctx, d); err != nil {
		s.log.ErrorContext(ctx, "a spending was allowed, but could not be recorded", "tenant_id", d.Tenant, "meter", d.Meter, "error", err)
	}
	return v, err == nil, nil
}

func (s *Service) drawOf(in Spending) (meter Definition, d draw, err error) {
	if s.allowances == nil {
		return meter, d, ErrNoPlans
	}
	if meter, err = s.catalog.declared(string(in.Meter)); err != nil {
		return meter, d, err
	}
	series, n, ok := meter.stored(in.Amount)
	switch {
	case meter.Kind != KindCounter:
		return meter, d, fault.Field("meter", "%q is a gauge, and only a counter can be spent", meter.Name)
	case field.Trim(in.ID) == "" || len(in.ID) > maxNameBytes:
		return meter, d, fault.Field("id", "must be 1 to %d bytes", maxNameBytes)
	case !ok:
		return meter, d, meter.BadValue("add")
	}
	part, err := meter.typedCombination(in.Dimensions)
	if err != nil {
		return meter, d, err
	}
	digest := keyOf(meter.Name, in.Amount.String())
	return meter, draw{
		Allowance: Allowance{Meter: meter.Name}, fingerprint: int64(binary.BigEndian.Uint64(digest[:])),
		amount: in.Amount, series: series, part: part, n: n, force: in.Force,
	}, nil
}

func (s *Service) drawChecked(ctx context.Context, d draw) (Verdict, error) {
	ctx, cancel := context.WithTimeout(ctx, lookupTimeout)
	defer cancel()
	usage := []entry{d.usage(s.now())}
	if err := s.limitCombinations(ctx, usage); err != nil {
		return Verdict{}, err
	}
	d.part = usage[0].part
	for range maxOpenings {
		v, err := s.spendings.Do(ctx, struct{}{}, d)
		if err != nil {
			return Verdict{}, err
		} else if v != nil {
			return *v, nil
		}
		if err := s.open(ctx, d.Allowance, s.now()); err != nil {
			return Verdict{}, err
		}
	}
	return Verdict{}, errKeepsClosing
}

// drawAll decides a group of spendings in one transaction. The verdict is nil for one whose allowance is not open.
func (s *Service) drawAll(ctx context.Context, _ struct{}, draws []draw) (verdicts []*Verdict, err error) {
	now, enforcing := s.now(), s.enforcing()
	keys, of, seen := make([]meterstore.Key, len(draws)), []Allowance{}, map[Allowance]bool{}
	for i, d := range draws {
		if keys[i] = d.key; !seen[d.Allowance] {
			seen[d.Allowance], of = true, append(of, d.Allowance)
		}
	}
	err = s.allowances.Spend(ctx, of, keys, now, func(balances map[Allowance]Balance, known []Verdict) (fresh []Verdict, buckets []meterstore.Bucket) {
		verdicts, fresh, buckets = decide(draws, balances, known, now, enforcing)
		return fresh, buckets
	})
	return verdicts, err
}

// decide takes the draws in order, each from the balance that those before it left.
func decide(draws []draw, balances map[Allowance]Balance, known []Verdict, now time.Time, enforcing bool) (all []*Verdict, fresh []Verdict, _ []meterstore.Bucket) {
	byKey := make(map[meterstore.Key]*Verdict, len(draws))
	for _, v := range known {
		byKey[v.Key] = &v
	}
	var spent []entry
	for _, d := range draws {
		if b, open := balances[d.Allowance]; open && byKey[d.key] == nil {
			if !enforcing {
				b.Limit = nil
			}
			allowed := d.force || !b.refuses(d.amount)
			if allowed {
				b.Used = b.Used.Plus(d.amount)
				balances[d.Allowance] = b
				spent = append(spent, d.usage(now))
			}
			v := Verdict{Key: d.key, Fingerprint: d.fingerprint, Allowed: allowed, Balance: b}
			byKey[d.key], fresh = &v, append(fresh, v)
		}
		all = append(all, byKey[d.key])
	}
	return all, fresh, batchOf(spent).Buckets
}

// drawUnchecked records a spending whose limit is out of reach, unless an earlier attempt has a verdict.
// It leaves out the dimensions, whose combination may be past their own limit.
func (s *Service) drawUnchecked(ctx context.Context, d draw) (v Verdict, err error) {
	ctx, cancel := context.WithTimeout(ctx, lookupTimeout)
	defer cancel()
	now := s.now()
	err = s.allowances.Spend(ctx, nil, []meterstore.Key{d.key}, now, func(_ map[Allowance]Balance, known []Verdict) ([]Verdict, []meterstore.Bucket) {
		if len(known) > 0 {
			v = known[0]
			return nil, nil
		}
		v = Verdict{Key: d.key, Fingerprint: d.fingerprint, Allowed: true}
		return []Verdict{v}, []meterstore.Bucket{counted(d.Tenant, d.series, now, d.n)}
	})
	return v, err
}

// justCrossed reports whether the last amount took the balance to a threshold.
func (b Balance) justCrossed(amount Quantity) bool {
	if b.Limit == nil {
		return false
	}
	for _, percent := range thresholds {
		if t := (Threshold{b.Limit.Value, percent}); t.reachedBy(b.Used) && !t.reachedBy(b.Used.Minus(amount)) {
			return true
		}
	}
	return false
}
