package fairhttp

import (
	"context"
	"net/http"
	"reflect"
	"slices"
	"strings"
	"time"

	"github.com/tenantseal/tenantseal/httpapi"
	"github.com/tenantseal/tenantseal/metering/fairness"
	"github.com/tenantseal/tenantseal/page"
)

// A request that can hold a page of data in memory takes a place, of which a tenant has so many of each kind.
const (
	maxPlaces = 8
	placeWait = 30 * time.Second
)

var errNoPlace = fairness.ErrRateLimited.Withf("too many of this tenant's lists and downloads are in progress; try again").After(5 * time.Second)

// load is what a request holds in memory.
type load int

const (
	light load = iota
	// onePage is held until the answer is written. From there on, the server's room for answers bounds it.
	onePage
	// manyPages are held one at a time, for as long as the client reads.
	manyPages
	// revoking is any request on the allowance of those that take access away.
	revoking
)

var pagePackage = reflect.TypeFor[page.Request]().PkgPath()

// IsDownload reports whether a route writes records as it reads them, for as long as the client takes.
func IsDownload(route httpapi.Route) bool {
	return slices.ContainsFunc(route.Gives.MediaTypes, func(t string) bool { return t == "application/x-ndjson" || t == "text/csv" })
}

func reads(r *http.Request) bool { return r.Method == http.MethodGet || r.Method == http.MethodHead }

func loadOf(route httpapi.Route, r *http.Request) load {
	switch {
	case IsDownload(route):
		return manyPages
	case slices.Contains(route.Credentials, httpapi.SCIMToken) && (reads(r) || strings.HasSuffix(r.URL.Path, "/.search")):
		return manyPages
	case route.Page && reads(r), route.Gives.Type != nil && route.Gives.Type.PkgPath() == pagePackage:
		return onePage
	}
	return light
}

type placeKey struct {
	holder
	load   load
	spared bool
}

// takePlace waits for a place, in the order of asking.
func (d *door) takePlace(ctx context.Context, key placeKey) (leave func(), err error) {
	if leave, err = d.places.TakeWithin(ctx, key, placeWait); err != nil {
		return nil, errNoPlace
	}
	return leave, nil
}

// leavingWriter gives up its request's place when the answer is written, so that a slow reader does not keep it.
type leavingWriter struct {
	http.ResponseWriter
	turn *turn
}

func (w leavingWriter) Write(p []byte) (int, error) {
	w.turn.leavePlace()
	return w.ResponseWriter.Write(p)
}

// Unwrap serves http.ResponseController.
func (w leavingWriter) Unwrap() http.ResponseWriter { return w.ResponseWriter }
