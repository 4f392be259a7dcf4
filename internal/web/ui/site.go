// Package ui is the kit that the provider console and the tenant portal share: one stylesheet on
// the brand's design tokens, a shell, partial templates, and forms with post-redirect-get.
//
// A page is a function that returns a [View]. Its forms post to the page's own address and name
// an [Action]. If the action is refused, the page is shown again with what was typed.
//
// Every form takes effect once, and only for whom it was drawn: the kit sees to that by itself.
// Once signed in, only a redirect is kept for a repeat, so an action that writes should end in one.
// A form that replaces something must say so, with [Form.Replaces].
//
// Pages write their links and redirects as if the Mux had no prefix, and the kit adds it.
package ui

import (
	"cmp"
	"errors"
	"math"
	"net/http"
	"net/url"
	"slices"
	"strconv"
	"strings"

	"github.com/tenantseal/tenantseal/fault"
	"github.com/tenantseal/tenantseal/httpapi"
	"github.com/tenantseal/tenantseal/internal/shared/revision"
	"github.com/tenantseal/tenantseal/page"
)

const (
	pageLength   = 50
	maxFormBytes = 2 << 20
)

var (
	// ErrNoPage answers an address that leads nowhere.
	ErrNoPage   = fault.New(fault.NotFound, "not_found", "there is no such page")
	errNoAction = fault.New(fault.Malformed, "unknown_action", "this page has no such form; reload it and try again")
)

// Site is a set of pages under one path, for callers of type C. Pages that need no sign-in
// go on a second Site with the same Root.
type Site[C any] struct {
	Mux       *httpapi.Mux
	Root      string // such as "/admin"
	Templates *Templates
	Auth      httpapi.Authenticator[C]
	// Cookie names the session cookie. What one page hands to the next is sealed under its value.
	Cookie string
	// Owner names who is signed in, and where. A form that was drawn for another is refused. Pages that need no sign-in have none.
	Owner func(by C) string
	// Shell frames a page. If Auth failed, by is the zero value.
	Shell func(r *http.Request, by C) Shell
	// SignedOut answers a request that has no valid credential. Nil shows the error.
	SignedOut func(w http.ResponseWriter, r *http.Request) error
	// Follow, if set, says what the page that r asks for follows, or nil. Its error is the answer.
	Follow func(r *Request[C]) (*Live, error)

	exists    func() bool
	offers    func(r *Request[C], form Offer) (offered bool, whyNot string)
	withheld  func(action string) bool
	formBytes int64
}

// Taking returns a Site whose forms may be of that many bytes, for a page with an upload.
func (s *Site[C]) Taking(formBytes int64) *Site[C] {
	roomy := *s
	roomy.formBytes = formBytes
	return &roomy
}

func (s *Site[C]) maxForm() int64 { return cmp.Or(s.formBytes, maxFormBytes) }

// Only returns a Site whose pages answer as unknown ones do while exists is false.
func (s *Site[C]) Only(exists func() bool) *Site[C] {
	gated := *s
	gated.exists = exists
	return &gated
}

// Request is one visit to a page.
type Request[C any] struct {
	*http.Request
	By C
	// Input is what was posted. It is empty on a GET.
	Input Input

	live               *Live
	admitted, outdated bool
	question           *question
	offer              offer
}

// Query returns a parameter of the address, trimmed.
func (r *Request[C]) Query(name string) string { return strings.TrimSpace(r.URL.Query().Get(name)) }

// Paging returns the page of a list that the address asks for.
func (r *Request[C]) Paging() page.Request {
	return page.Request{Limit: pageLength, Cursor: r.Query("cursor"), Counted: true}
}

// Page loads what a page shows.
type Page[C any] func(*Request[C]) (View, error)

// Action carries out a form. A fault is shown on the form; any other error is logged.
type Action[C any] func(*Request[C]) (Done, error)

// Actions are a page's forms, by the name given to [Frame.Form].
type Actions[C any] map[string]Action[C]

// Done says what follows an action.
type Done struct {
	// To is the path to go to. The default is the page itself.
	To string
	// Notice and Secrets are shown once, on that page.
	Notice  string
	Secrets []Secret
	// Show, if set, is the answer in place of a redirect: for a step that has no session yet.
	Show *View
	// Send, if set, writes the answer itself: for a form that gives a file.
	Send func(http.ResponseWriter) error
}

// Secret is a value that can never be shown again.
type Secret struct{ Label, Value, Hint string }

// Page mounts show at Root+path, a [http.ServeMux] pattern, with its forms.
func (s *Site[C]) Page(path string, show Page[C], actions Actions[C], facts ...httpapi.Option) {
	s.handle(http.MethodGet, path, false, func(w http.ResponseWriter, r *Request[C]) error {
		view, err := show(r)
		if err != nil {
			return err
		}
		if view.Redirect != "" {
			http.Redirect(w, r.Request, view.Redirect, http.StatusSeeOther)
			return nil
		}
		if view.Refusal != nil {
			view.Status = httpapi.StatusOf(view.Refusal)
		}
		return s.render(w, r, view, &Frame{flash: takeFlash(r.Request, s.Root, s.Cookie), refusal: view.Refusal})
	}, facts...)
	if len(actions) > 0 {
		if s.Owner != nil {
			facts = append(slices.Clip(facts), httpapi.MaxBody(s.maxForm()+maxSkippedBytes))
		}
		s.handle(http.MethodPost, path, false, func(w http.ResponseWriter, r *Request[C]) error {
			return s.receive(w, r, func() error { return s.submit(w, r, show, actions) })
		}, facts...)
	}
}

// Handle mounts a handler that writes its own answer, such as a download. Its error becomes a page.
func (s *Site[C]) Handle(method, path string, serve func(http.ResponseWriter, *Request[C]) error, facts ...httpapi.Option) {
	s.handle(method, path, true, serve, facts...)
}

func (s *Site[C]) handle(method, path string, download bool, serve func(http.ResponseWriter, *Request[C]) error, facts ...httpapi.Option) {
	httpapi.HandleRaw(s.Mux.With(httpapi.MaxBody(s.maxForm())).With(facts...), method+" "+s.Root+path, httpapi.Public, func(w http.ResponseWriter, r *http.Request, _ httpapi.None) error {
		answer := &watched{ResponseWriter: w, mux: s.Mux}
		by, err := s.authenticate(r)
		if err != nil && s.repeated(&Request[C]{Request: r}, err) {
			return nil
		}
		if httpapi.StatusOf(err) == http.StatusUnauthorized && s.SignedOut != nil {
			if download && backToPage(w, r, s.Mux) {
				return nil
			}
			if view, ok := unsent(r); ok {
				return s.render(w, &Request[C]{Request: r}, view, &Frame{})
			}
			return s.SignedOut(answer, r)
		}
		request := &Request[C]{Request: r}
		if err == nil {
			request.By, request.admitted = by, true
			if err = ErrNoPage; s.exists == nil || s.exists() {
				err = s.follow(request)
			}
		}
		if err == nil {
			err = serve(answer, request)
		}
		if err == nil || answer.begun {
			return err
		}
		return s.fail(w, request, err)
	}, httpapi.Page(), httpapi.Occasional())
}

func (s *Site[C]) submit(w http.ResponseWriter, r *Request[C], show Page[C], actions Actions[C]) error {
	act, ok := actions[r.Input.Text(actionField)]
	if !ok {
		return errNoAction
	}
	done, err := r.carryOut(act)
	if refusal, ok := errors.AsType[*fault.Error](err); ok {
		r.outdated = errors.Is(err, revision.ErrChanged)
		view, err := show(r)
		if err != nil || view.Redirect != "" {
			return refusal
		}
		httpapi.LogFailure(r.Request, refusal)
		view.Status = httpapi.StatusOf(refusal)
		return s.render(w, r, view, &Frame{refusal: refusal, question: r.question})
	} else if err != nil {
		return err
	}
	if done.Send != nil {
		return done.Send(w)
	}
	message := flash{done.Notice, done.Secrets}
	if done.Show != nil {
		return s.render(w, r, *done.Show, &Frame{flash: message})
	}
	message.put(r.Request, s.Root, s.Cookie)
	here := url.URL{Path: r.URL.Path, RawQuery: r.URL.RawQuery}
	http.Redirect(w, r.Request, cmp.Or(done.To, here.String()), http.StatusSeeOther)
	return nil
}

// carryOut lets the action replace only what its form was drawn from.
func (r *Request[C]) carryOut(act Action[C]) (Done, error) {
	if r.Input.tooLarge != nil {
		return Done{}, r.Input.tooLarge
	}
	if seen := r.Input.Raw(revisionField); seen != "" {
		defer func(plain *http.Request) { r.Request = plain }(r.Request)
		r.Request = r.WithContext(revision.Expect(r.Context(), seen))
	}
	return act(r)
}

const otherFailure = "That didn't work"

var failureTitles = map[int]string{
	http.StatusForbidden:           "You don't have access to this",
	http.StatusNotFound:            "Not found",
	http.StatusTooManyRequests:     "Too many requests",
	http.StatusInternalServerError: "Something went wrong",
	http.StatusServiceUnavailable:  "Not available right now",
}

// failure is what a person may be told of an error. Reference leads to the server's log of it.
type failure struct{ Message, Reference string }

// explain also sets Retry-After.
func explain(w http.ResponseWriter, err error, reword func(string) string) failure {
	told := failure{Message: "the server failed; its log has the cause"}
	if f, ok := errors.AsType[*fault.Error](err); ok {
		told.Message = (&Frame{refusal: f, reword: reword}).inWords("", "")
		if f.RetryAfter > 0 {
			w.Header().Set("Retry-After", strconv.Itoa(int(math.Ceil(f.RetryAfter.Seconds()))))
		}
	}
	if httpapi.StatusOf(err) >= http.StatusInternalServerError {
		told.Reference = w.Header().Get("X-Request-Id")
	}
	return told
}

func (s *Site[C]) fail(w http.ResponseWriter, r *Request[C], err error) error {
	httpapi.LogFailure(r.Request, err)
	status, message := httpapi.StatusOf(err), explain(w, err, s.Templates.Reword)
	w.Header().Del("Content-Disposition")
	r.live = nil
	title := cmp.Or(failureTitles[status], otherFailure)
	return s.render(w, r, View{Template: failureTemplate, Title: title, Status: status, Data: message}, &Frame{})
}

func (s *Site[C]) render(w http.ResponseWriter, r *Request[C], view View, f *Frame) error {
	f.View, f.Shell, f.Root, f.URL, f.Live, f.input = view, s.Shell(r.Request, r.By), s.Root, r.URL, r.live, r.Input
	if f.offer = r.offer; r.admitted {
		f.owner, f.withheld = s.ownerOf(r.By), s.withheldFrom(r, f)
	}
	return s.Templates.render(w, s.Mux, f)
}

// watched knows whether an answer has begun, after which an error can no longer become a page.
// It also keeps each redirect below the Mux's prefix.
type watched struct {
	http.ResponseWriter
	mux   *httpapi.Mux
	begun bool
}

func (w *watched) WriteHeader(status int) {
	if to := w.Header().Get("Location"); to != "" {
		w.Header().Set("Location", w.mux.Path(to))
	}
	w.begun = true
	w.ResponseWriter.WriteHeader(status)
}

func (w *watched) Write(p []byte) (int, error) {
	w.begun = true
	return w.ResponseWriter.Write(p)
}

// Unwrap serves http.ResponseController.
func (w *watched) Unwrap() http.ResponseWriter { return w.ResponseWriter }

// authenticate proves a request only on a site that one must sign in to.
func (s *Site[C]) authenticate(r *http.Request) (C, error) {
	if s.SignedOut == nil || s.Owner == nil {
		return s.Auth(r)
	}
	return httpapi.Authenticate(r, s.Auth)
}
