package ui

import (
	"bytes"
	"cmp"
	"crypto/rand"
	_ "embed"
	"errors"
	"fmt"
	"html/template"
	"io"
	"io/fs"
	"net/http"
	"net/url"
	"path"
	"strings"

	"github.com/tenantseal/tenantseal/branding"
	"github.com/tenantseal/tenantseal/fault"
	"github.com/tenantseal/tenantseal/httpapi"
	"github.com/tenantseal/tenantseal/internal/shared/revision"
)

const (
	failureTemplate = "failure"
	unsentTemplate  = "unsent"
	policy          = "default-src 'none'; style-src 'self' 'nonce-%s'; script-src 'self'; img-src 'self' data:; " +
		"connect-src 'self'; form-action 'self'; base-uri 'none'; frame-ancestors 'none'"
)

//go:embed shell.html
var shellText string

// View is one page's content.
type View struct {
	// Template is the name of a file without ".html".
	Template string
	// Title is the heading, and Lead the sentence below it.
	Title, Lead string
	// Back leads to the list that this page is one item of.
	Back Link
	// Banners follow the shell's.
	Banners []Banner
	Data    any
	// CSS follows the brand's, as no element may have a style attribute.
	CSS template.CSS
	// Refresh redraws the page every so many seconds, while something is under way.
	Refresh int
	Status  int
	// Refusal is what is wrong with a GET form. It marks the [Frame.Filter] that it names.
	Refusal *fault.Error
	// Onward, if set, is a URL that the browser goes on to at once. Unlike a form's redirect, it can be on another host.
	Onward string
	// Redirect, if set, is where to go in place of all the above.
	Redirect string
}

// Shell is what surrounds every page. Without Nav, the page is one card in the middle, as for signing in.
type Shell struct {
	Brand branding.Brand
	// Home is where the brand leads. The default is the site's root.
	Home string
	// Strip is a loud line across the top.
	Strip string
	// Context is shown under the product's name: the tenant, say.
	Context string
	Nav     []Section
	// User is who is signed in, and SignOut the path that the sign-out button posts to.
	User, SignOut string
	// Account, if set, is the page of their sign-in methods.
	Account string
	Banners []Banner
}

// Section is a group of links in the navigation.
type Section struct {
	Title string
	Links []Link
}

// Link leads to a path. Count, if not zero, is shown beside it.
type Link struct {
	Label, Path string
	Count       int
}

// Frame is the dot of a page's template.
type Frame struct {
	View
	Shell Shell
	Root  string
	URL   *url.URL
	Live  *Live

	flash        flash
	input        Input
	refusal      *fault.Error
	refusalShown bool
	// labels are those of the refused form's fields, by name.
	labels   map[string]string
	reword   func(string) string
	withheld func(action, row string) bool
	forms    int
	owner    string
	question *question
	offer    offer
}

// Flashed reports whether the page shows a secret that an action has just made.
func (f *Frame) Flashed() bool { return len(f.flash.Secrets) > 0 }

// Problem returns the refusal if nothing has shown it yet, so that it is shown exactly once.
func (f *Frame) Problem() string {
	if f.refusal == nil || f.refusalShown {
		return ""
	}
	if f.refusalShown = true; errors.Is(f.refusal, revision.ErrChanged) {
		return "nothing was saved, because this was changed after you opened it. Check it as it is now, and try again"
	}
	return f.inWords("", "")
}

// With returns this page's address with one parameter changed, from the first page of its list.
func (f *Frame) With(name, value string) string {
	query := f.URL.Query()
	query.Del("cursor")
	if query.Del(name); value != "" {
		query.Set(name, value)
	}
	return (&url.URL{Path: f.URL.Path, RawQuery: query.Encode()}).String()
}

// current returns the link that is nearest above this page.
func (f *Frame) current() (nearest string) {
	if f.Shell.Account != "" && strings.HasPrefix(f.URL.Path+"/", f.Shell.Account+"/") {
		return f.Shell.Account
	}
	for _, section := range f.Shell.Nav {
		for _, link := range section.Links {
			if len(link.Path) > len(nearest) && strings.HasPrefix(f.URL.Path+"/", link.Path+"/") {
				nearest = link.Path
			}
		}
	}
	return nearest
}

// Templates are the pages of a site.
type Templates struct {
	set *template.Template
	// Reword changes each refusal before it is shown, as [ForCustomers] does. By default it changes nothing.
	Reword func(message string) string
}

// MustParse reads the files that match pattern. Each is one page, and all share what any defines.
// The files are embedded, so a mistake in one is a panic.
func MustParse(files fs.FS, pattern string, own template.FuncMap) *Templates {
	set := template.New("").Option("missingkey=error").Funcs(funcs()).Funcs(own).Funcs(template.FuncMap{"partial": partial[any]})
	template.Must(set.Parse(shellText))
	names, err := fs.Glob(files, pattern)
	if err != nil {
		panic(err)
	}
	for _, name := range names {
		text, err := fs.ReadFile(files, name)
		if err != nil {
			panic(err)
		}
		template.Must(set.New(strings.TrimSuffix(path.Base(name), ".html")).Parse(string(text)))
	}
	return &Templates{set, func(message string) string { return message }}
}

// Add parses one more page. Call it before any is shown.
func (t *Templates) Add(name, text string) error {
	_, err := t.set.New(name).Parse(text)
	return err
}

// render writes nothing unless the whole page could be made.
func (t *Templates) render(w http.ResponseWriter, m *httpapi.Mux, f *Frame) error {
	var content, whole bytes.Buffer
	if f.labels, f.reword = map[string]string{}, t.Reword; f.refusal != nil && strings.Contains(strings.TrimPrefix(f.refusal.Message, f.refusal.Field), "_") {
		rehearsal := *f                                               // it may name a field that is drawn after its own
		_ = t.set.ExecuteTemplate(io.Discard, f.Template, &rehearsal) // the next one fails alike
	}
	if err := t.set.ExecuteTemplate(&content, f.Template, f); err != nil {
		return err
	}
	if f.withheld != nil {
		content = *bytes.NewBuffer(withoutForms(content.Bytes(), f.withheld))
	}
	nonce := rand.Text()
	err := t.set.ExecuteTemplate(&whole, "shell", struct {
		*Frame
		Brand                  branding.Page
		Flash                  flash
		Content                template.HTML
		Nonce, Assets, Current string
	}{f, f.Shell.Brand.Page(), f.flash, template.HTML(content.String()), nonce, assetPath(f.Root), f.current()}) // html/template wrote it
	if err != nil {
		return err
	}
	h := w.Header()
	h.Set("Content-Type", "text/html; charset=utf-8")
	h.Set("Content-Security-Policy", fmt.Sprintf(policy, nonce))
	h.Set("Referrer-Policy", "same-origin")
	if f.Onward != "" {
		h.Set("Refresh", "0; url="+f.Onward)
	}
	w.WriteHeader(cmp.Or(f.Status, http.StatusOK))
	_, _ = w.Write(underPrefix(m, stamped(unfolded(whole.Bytes()), f.owner))) // a client that has left cannot be told
	return nil
}
