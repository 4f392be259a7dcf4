package provider

import (
	"context"
	"crypto/hmac"
	"crypto/sha256"
	"time"

	"github.com/tenantseal/tenantseal/audit"
	"github.com/tenantseal/tenantseal/fault"
	"github.com/tenantseal/tenantseal/token"
)

// Errors about who may act.
var (
	ErrUnauthenticated = fault.New(fault.Unauthenticated, "unauthenticated", "sign in as an operator")
	ErrRole            = fault.New(fault.Forbidden, "operator_role", "your role does not allow this")
)

// Role is what an operator may do.
type Role string

// The roles of an operator.
const (
	RoleAdmin    Role = "admin"    // manages operators, and holds RoleOperator's powers unless duties are strict
	RoleOperator Role = "operator" // tenant lifecycle and break-glass
)

// Status says whether an operator can sign in.
type Status string

// The statuses of an operator.
const (
	Active   Status = "active"
	Disabled Status = "disabled"
)

// Operator is a person who runs the platform or, if it came from [Plane.AuthenticateToken], their script.
type Operator struct {
	ID     string `json:"id"`
	Email  string `json:"email"`
	Role   Role   `json:"role"`
	Status Status `json:"status"`
	// Enrolled is false until the operator has set up how they sign in.
	Enrolled  bool      `json:"enrolled"`
	CreatedAt time.Time `json:"created_at"`
	// Issuer is the identity provider that the operator signs in through, if any. Their role then follows their groups there.
	Issuer string `json:"issuer,omitempty"`

	// Authenticate sets these.
	strictDuties bool
	epoch        int64
	secret       *[sha256.Size]byte
	signedInAt   time.Time
	// AuthenticateToken sets this.
	script *script
}

// Actor is how audit streams name o.
func (o Operator) Actor() audit.Actor {
	if o.script != nil {
		return audit.Actor{Kind: audit.Operator, ID: o.ID, Name: "token: " + o.script.name}
	}
	return audit.Actor{Kind: audit.Operator, ID: o.ID, Name: o.Email}
}

// MayView returns nil if o may see the provider's own records. Like MayOperate and MayAdminister, it refuses every token.
func (o Operator) MayView() error {
	if o.script != nil {
		return ErrTokenScope
	}
	if o.ID == "" || o.Status != Active || o.Role != RoleAdmin && o.Role != RoleOperator {
		return ErrUnauthenticated
	}
	return nil
}

// MayOperate returns nil if o may change tenants and use break-glass.
func (o Operator) MayOperate() error {
	if err := o.MayView(); err != nil {
		return err
	}
	if o.Role == RoleAdmin && o.strictDuties {
		return ErrRole.Withf("duties are strict, so an admin cannot change tenants or use break-glass")
	}
	return nil
}

// MayAdminister returns nil if o may manage operators and the deployment's own settings.
func (o Operator) MayAdminister() error {
	if err := o.MayView(); err != nil {
		return err
	}
	if o.Role != RoleAdmin {
		return ErrRole.Withf("only an admin can do this")
	}
	return nil
}

// Secret returns a secret for one purpose that the database's contents do not reveal. It lasts across
// sessions, until o is disabled or enrols again. It is nil unless o came from [Plane.Authenticate].
func (o Operator) Secret(purpose string) []byte {
	if o.secret == nil {
		return nil
	}
	return mac(o.secret[:], purpose)
}

func mac(key []byte, message string) []byte {
	h := hmac.New(sha256.New, key)
	h.Write([]byte(message))
	return h.Sum(nil)
}

// Account is an operator as stored.
type Account struct {
	Operator
	// Epoch grows when the operator is locked out, which ends their sessions and changes their Secret.
	Epoch        int64
	PasswordHash string
	// SealedTOTP is the secret that sessions, grants, recovery codes and passkeys are tied to. Each enrolment makes a new one.
	SealedTOTP string
	// TOTPStep is the last time step whose code was accepted.
	TOTPStep int64
	// RecoveryHashes are the unused recovery codes.
	RecoveryHashes [][]byte
	// EnrollHash is zero unless an enrolment is open.
	EnrollHash   token.Hash
	EnrollExpiry time.Time
	// Subject is who the operator is at their Issuer.
	Subject string
	// ConfirmedAt is when they last signed in through their Issuer.
	ConfirmedAt time.Time
	// RecoveredUntil is how long the host has let the operator do without a required identity provider.
	RecoveredUntil time.Time
	Passkeys       []Passkey
}

// neverEnrolled reports that nobody has yet acted under this account. Taking its factors away raises its Epoch.
func (a *Account) neverEnrolled() bool { return !a.Enrolled && a.Epoch == 0 }

// OperatorStore keeps operators. There are few, so a change sees them all. See also [GuessStore].
type OperatorStore interface {
	// Get returns the account with this id or email, or ErrOperatorNotFound.
	Get(ctx context.Context, idOrEmail string) (Account, error)
	// All returns every account, in the byte order of their emails.
	All(ctx context.Context) ([]Account, error)
	// Update calls change while no other Update runs. It then adds or replaces
	// the account that change returns, and records the event: both or neither.
	Update(ctx context.Context, change func(all []Account) (Account, audit.Event, error)) error
}
