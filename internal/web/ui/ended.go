package ui

import (
	"net/http"
	"net/url"

	"github.com/tenantseal/tenantseal/httpapi"
)

// cameFrom returns the page that led to r, if it is on this host.
func cameFrom(r *http.Request) (*url.URL, bool) {
	from, err := url.Parse(r.Referer())
	if err != nil || from.Host == "" || from.Host != httpapi.Host(r) {
		return nil, false
	}
	return from, true
}

// backToPage answers a download whose session has ended. Signing in and then downloading would leave the browser
// on the sign-in page, so it goes back to the page that had the link, which asks for the sign-in.
func backToPage(w http.ResponseWriter, r *http.Request, m *httpapi.Mux) bool {
	from, ok := cameFrom(r)
	if !ok || r.Method != http.MethodGet || from.Path == r.URL.Path || from.Path == m.Path(r.URL.Path) {
		return false
	}
	http.Redirect(w, r, from.String(), http.StatusSeeOther)
	return true
}

// unsent answers a form whose session has ended. The browser stays on it, and so holds what was typed for a reload.
// Nothing of the form is kept or sent back, and the reload is checked like any other form.
func unsent(r *http.Request) (View, bool) {
	from, ok := cameFrom(r)
	if !ok || r.Method != http.MethodPost {
		return View{}, false
	}
	return View{Template: unsentTemplate, Title: "Your session had ended", Status: http.StatusUnauthorized, Data: from.String()}, true
}
