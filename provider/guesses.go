package provider

import (
	"cmp"
	"context"
	"crypto/hmac"
	"strconv"
	"time"

	"github.com/tenantseal/tenantseal/audit"
	"github.com/tenantseal/tenantseal/fault"
	"github.com/tenantseal/tenantseal/internal/shared/factor"
	"github.com/tenantseal/tenantseal/internal/shared/field"
)

// maxWrongCodes bounds the guesses of whoever has, or can replace, an operator's first factor. Waiting brings back none of them.
const maxWrongCodes = 10

// Errors about a second factor's code.
var (
	ErrCode        = fault.New(fault.Unauthenticated, "invalid_code", "the code is wrong, or was used before")
	ErrCodesLocked = fault.New(fault.Unauthenticated, "codes_locked",
		"too many wrong codes were tried, so use a recovery code or a passkey. If you did not try them, someone is trying to sign in as you")
)

// Guesses are the codes that were tried against one enrolment's secret.
type Guesses struct {
	// Count only grows.
	Count int64
	// Pardoned is how many of them no longer count. It holds only with its Proof, which takes the secret to make.
	Pardoned int64
	Proof    []byte
}

// GuessStore bounds the guesses at operators' codes for good, in all processes together.
// An [OperatorStore] should be one. Without it, guessing is only slowed down.
type GuessStore interface {
	// CountGuess adds one to a guesser's Count, and returns once that has committed. Whoever can
	// write the operators must have no way to lower a Count, or to delete one.
	CountGuess(ctx context.Context, guesser [32]byte) (Guesses, error)
	// PardonGuesses replaces the Pardoned and Proof of a guesser who has a Count.
	PardonGuesses(ctx context.Context, guesser [32]byte, pardoned int64, proof []byte) error
}

func pardonProof(secret []byte, pardoned int64) []byte {
	return mac(secret, "pardon:"+strconv.FormatInt(pardoned, 10))
}

type refusalFacts struct {
	WrongCodes int64 `json:"wrong_codes,omitempty"`
	Locked     bool  `json:"locked,omitempty"`
}

// tryCode returns ErrCode or ErrCodesLocked, and records that, unless a could spend code. It also returns how many wrong
// codes stood against a. The guess is counted before anything depends on it, so cutting the attempt short gains nothing.
func (p *Plane) tryCode(ctx context.Context, a Account, secret []byte, code string, now time.Time) (wrong int64, err error) {
	if field.Trim(code) == "" { // a code that was left out is no guess
		return 0, ErrCode
	}
	g := Guesses{Count: 1}
	if p.guesses != nil {
		if g, err = p.guesses.CountGuess(ctx, codeGuesser(secret)); err != nil {
			return 0, err
		}
	}
	if !hmac.Equal(g.Proof, pardonProof(secret, g.Pardoned)) {
		g.Pardoned = 0
	}
	wrong = g.Count - 1 - g.Pardoned
	pardoned, locked := g.Pardoned, wrong >= maxWrongCodes
	var refusal error
	switch spent := a.spendFactor(secret, code, now); {
	case spent == byRecoveryCode:
		pardoned = g.Count
	case locked:
		refusal = ErrCodesLocked
	case spent == byTOTP: // itself, and one slip of the finger
		pardoned = min(g.Count, pardoned+2)
	case factor.MatchStep(secret, code, now) > 0: // a code that was right once is no guess
		pardoned, refusal = pardoned+1, ErrCode
	default:
		refusal = ErrCode
	}
	ctx = context.WithoutCancel(ctx) // a guesser who hangs up is still on record
	if p.guesses != nil && pardoned > g.Pardoned {
		err = p.guesses.PardonGuesses(ctx, codeGuesser(secret), pardoned, pardonProof(secret, pardoned))
	}
	if refusal == nil {
		return wrong, err
	}
	event := operatorEvent(a.Actor(), "provider.login_refused", a)
	event.Facts = audit.JSON(refusalFacts{g.Count - pardoned, locked})
	return wrong, cmp.Or(p.log.Append(ctx, event), err, refusal)
}
