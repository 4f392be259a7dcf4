package billing

import (
	"context"
	"errors"
	"sync"
	"time"

	"github.com/tenantseal/tenantseal/metering"
)

// These follow from what Stripe documents.
const (
	// identifierLife is an hour short of the 24 for which Stripe refuses a repeated identifier.
	identifierLife = 23 * time.Hour
	// maxAge is how far back Stripe takes a timestamp.
	maxAge = 35 * 24 * time.Hour
	// largestValue has the most digits that Stripe takes in a value.
	largestValue = 999_999_999_999_999
	maxDigits    = 15
	// summaryDelay is how long Stripe gets to add an event to its totals. It states no bound.
	summaryDelay = time.Hour
	// recoveryDelay is how long it gets for events that the store has forgotten, which would be billed twice if the totals lacked them.
	recoveryDelay = 24 * time.Hour
)

const meterCacheLife = 10 * time.Minute

// Stripe is one account's API. An error that is no [*Refusal] is taken for an outage.
type Stripe interface {
	// Meters returns the active meters.
	Meters(ctx context.Context) ([]Meter, error)
	// HasCustomer is false for a customer that was deleted, or never was.
	HasCustomer(ctx context.Context, id string) (bool, error)
	// Send returns no error once Stripe has the event. It is repeated if an earlier call had given Stripe its identifier.
	Send(ctx context.Context, m Meter, e Event) (repeated bool, err error)
	// Total returns Stripe's sum of a customer's events from one minute up to another.
	Total(ctx context.Context, m Meter, customer string, from, to time.Time) (float64, error)
}

// Meter is a billing meter in Stripe.
type Meter struct {
	ID, EventName string
	// CustomerKey and ValueKey are the names in an event's payload.
	CustomerKey, ValueKey string
	// Sums is set if it adds up every event. Other meters count them, or let one replace another.
	Sums bool
}

// Event is one difference, as it is sent.
type Event struct {
	Identifier string            `json:"identifier"`
	Customer   string            `json:"customer"`
	Meter      string            `json:"meter"`
	EventName  string            `json:"event_name"`
	Value      metering.Quantity `json:"value"`
	// At is its timestamp. For is in the period whose usage it is, and is earlier if that period's invoice was final.
	At  time.Time `json:"at"`
	For time.Time `json:"for"`
	// Expires is when repeating it stops being safe, and Deadline is when it stops reaching the invoice for At.
	Expires  time.Time `json:"expires"`
	Deadline time.Time `json:"deadline"`
}

// Refusal is why Stripe would not do something.
type Refusal struct {
	Cause Cause
	// Detail is the event name of a meter at fault, or Stripe's own words if they help. It holds no secret.
	Detail string
}

func (r *Refusal) Error() string { return "billing: Stripe refused: " + string(r.Cause) }

func refusalOf(err error) Refusal {
	if r, ok := errors.AsType[*Refusal](err); ok {
		return *r
	}
	return Refusal{Cause: Unreachable}
}

// meterCache keeps a failure too, for one retry's time, so that an outage costs one call and not one for each tenant.
type meterCache struct {
	mu     sync.Mutex
	until  time.Time
	meters []Meter
	err    error
}

// meter finds a meter before anything is sent to it, since Stripe takes an event that it cannot use and says so only later.
func (s *Service) meter(ctx context.Context, eventName string) (Meter, error) {
	c := &s.known
	c.mu.Lock()
	defer c.mu.Unlock()
	if !s.now().Before(c.until) {
		c.meters, c.err = s.options.Stripe.Meters(ctx)
		if c.until = s.now().Add(meterCacheLife); c.err != nil {
			c.until = s.now().Add(firstRetry)
		}
	}
	if c.err != nil {
		return Meter{}, c.err
	}
	for _, m := range c.meters {
		if m.EventName == eventName && m.Sums {
			return m, nil
		} else if m.EventName == eventName {
			return Meter{}, &Refusal{Cause: WrongMeter, Detail: eventName}
		}
	}
	return Meter{}, &Refusal{Cause: NoMeter, Detail: eventName}
}
