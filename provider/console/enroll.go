package console

import (
	"cmp"
	"errors"
	"html/template"
	"net/http"

	"github.com/pquerna/otp"

	"github.com/tenantseal/tenantseal/fault"
	"github.com/tenantseal/tenantseal/internal/web/ui"
	"github.com/tenantseal/tenantseal/provider"
	"github.com/tenantseal/tenantseal/provider/providerhttp"
)

const (
	enrollPath          = root + "/enroll"
	enrollTitle         = "Enrol as an operator"
	authenticatorCookie = "tenantseal_operator_authenticator"
)

// pendingAuthenticator stays with the browser that started an enrolment, so that a reload shows the code that was
// scanned. The server never gives a secret out twice, or whoever made the link could read it too.
type pendingAuthenticator struct{ TokenMark, URL string }

func (c *console) mountEnrolment() {
	c.door.Page("/bootstrap", c.showBootstrap, actions{"bootstrap": c.bootstrap}, signingIn)
	c.door.Page("/enroll", c.showEnrolment, actions{"start": c.startEnrolment, "complete": c.completeEnrolment, "passkey": c.enrolWithPasskey}, signingIn)
}

func enrolmentPath(token string) string { return withQuery(enrollPath, "token", token) }

func (c *console) showBootstrap(r *request) (ui.View, error) {
	if open, err := c.plane.AwaitsFirstOperator(r.Context()); !open {
		if _, err := providerhttp.Authenticator(c.plane)(r.Request); err == nil {
			return ui.View{Redirect: root}, nil
		}
		return ui.View{Redirect: signInPath}, err
	}
	begun, err := c.plane.Bootstrapped(r.Context())
	view := ui.View{
		Template: "bootstrap", Title: "Make the first operator", Data: r.Query("token"),
		Lead: "This deployment has no operator yet. The first is an admin, who invites the others.",
	}
	if begun {
		view.Lead = "The first operator's enrolment was not finished. You can start it again here, which voids the earlier link."
	}
	return view, err
}

func (c *console) bootstrap(r *request) (ui.Done, error) {
	invitation, err := c.plane.BootstrapAgain(r.Context(), r.Input.Text("token"), r.Input.Text("email"))
	return ui.Done{To: enrolmentPath(invitation.EnrollToken)}, about("token", err, provider.ErrBootstrapToken)
}

// enrolmentLink is the token of the link that was opened, or typed in.
func enrolmentLink(r *request) string { return cmp.Or(r.Input.Text("token"), r.Query("token")) }

func enrolmentToken(r *request) string {
	return cmp.Or(enrolmentLink(r), kept[string](r, ticketCookie))
}

type enrolmentPage struct {
	// Company says that the operator signs in through the company, and so chooses no password.
	Company    bool
	NewPasskey string
	Secret     string
	QR         template.URL
}

// showEnrolment changes nothing, as mail scanners open links.
func (c *console) showEnrolment(r *request) (ui.View, error) {
	token := enrolmentToken(r)
	who, err := c.plane.Enrollee(r.Context(), token)
	switch {
	case errors.Is(err, provider.ErrCompanyRequired) && c.hasCompany():
		return ui.View{Template: "enroll-company", Title: enrollTitle, Data: departure{EnrollToken: token}.path()}, nil
	case errors.Is(err, provider.ErrEnrollToken):
		return c.noEnrolment(r), nil
	case err != nil:
		return ui.View{}, err
	}
	data := &enrolmentPage{Company: who.Issuer != ""}
	view := ui.View{Template: "enroll", Title: enrollTitle, Lead: who.Email, Data: data}
	if data.Company && c.plane.HasPasskeys() && enrolmentLink(r) == "" {
		if data.NewPasskey, err = c.plane.BeginPasskeyEnrollment(r.Context(), token); err != nil {
			return view, err
		}
	}
	pending := kept[pendingAuthenticator](r, authenticatorCookie)
	if key, unreadable := otp.NewKeyFromURL(pending.URL); unreadable == nil && pending.TokenMark == ui.MarkOf(token) {
		view.Template, data.Secret = "authenticator", key.Secret()
		data.QR, err = ui.QRCode(key)
	}
	return view, err
}

// noEnrolment asks for a token, and says where else to go if the one that was given is spent.
func (c *console) noEnrolment(r *request) ui.View {
	me, _ := providerhttp.Authenticator(c.plane)(r.Request) // the page serves a stranger too
	data := struct {
		Spent, HasCompany bool
		Me                string
	}{r.Input.Text("token") == "" && enrolmentToken(r) != "", c.hasCompany(), me.Email}
	view := ui.View{Template: "enroll-token", Title: enrollTitle, Data: data}
	if data.Spent {
		view.Title, view.Status = "This enrolment is no longer open", http.StatusGone
	}
	return view
}

func (c *console) startEnrolment(r *request) (ui.Done, error) {
	authenticator, err := c.plane.StartEnrollment(r.Context(), enrolmentToken(r))
	if err == nil {
		keep(r, authenticatorCookie, pendingAuthenticator{ui.MarkOf(enrolmentToken(r)), authenticator.URL})
	} else if !errors.Is(err, provider.ErrCompanyRequired) { // else the page leads there
		return ui.Done{}, about("token", err, provider.ErrEnrollToken)
	}
	return ui.Done{To: enrolmentPath(enrolmentLink(r))}, nil
}

func (c *console) completeEnrolment(r *request) (ui.Done, error) {
	if r.Input.Raw("password") != r.Input.Raw("again") {
		return ui.Done{}, fault.Field("again", "differs from the password")
	}
	done, err := c.plane.CompleteEnrollment(r.Context(), enrolmentToken(r), r.Input.Raw("password"), r.Input.Text("totp"))
	return enrolled(r, done, err)
}

// enrolWithPasskey takes the ticket from the browser alone. With one from a link, the passkey
// would be tied to a secret that whoever made the link may have enrolled under already.
func (c *console) enrolWithPasskey(r *request) (ui.Done, error) {
	done, err := c.plane.EnrollWithPasskey(r.Context(), kept[string](r, ticketCookie), r.Input.Text("name"), r.Input.Passkey())
	return enrolled(r, done, err)
}

func enrolled(r *request, done provider.Enrollment, err error) (ui.Done, error) {
	if err != nil {
		return ui.Done{}, err
	}
	forget(r, authenticatorCookie)
	next := signInPath
	if done.Operator.Issuer != "" { // their ticket is still good for that
		next = secondFactorPath
	}
	return ui.Done{Show: &ui.View{Template: "enrolled", Title: "You are enrolled", Lead: done.Operator.Email, Data: next}, Secrets: recoveryCodes(done.RecoveryCodes)}, nil
}
