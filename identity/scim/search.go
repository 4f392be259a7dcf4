package scim

import (
	"context"
	"errors"
	"iter"
	"slices"
	"time"

	"github.com/tenantseal/tenantseal/identity/identitystore"
)

const (
	scanBatch     = 1000
	searchTimeout = 20 * time.Second
	// maxHeld is how many resources a search keeps whole. Of the rest it keeps the ids, and reads them again.
	maxHeld = 32
)

// resources come a few at a time, and hold nothing of the store's meanwhile. An error ends them.
type resources = iter.Seq2[resource, error]

// search returns one page of the resources that pass a filter, oldest first, and how many pass in all.
func (e endpoint) search(ctx context.Context, filter string, w window) (resources, int, error) {
	if filter == "" {
		return e.list(ctx, w)
	}
	c, err := e.parseFilter(filter, nil)
	if err != nil {
		return nil, 0, err
	}
	timed, cancel := context.WithTimeoutCause(ctx, searchTimeout,
		errTooMany.Withf("the filter took more than %s; narrow it by id, name or externalId", searchTimeout))
	defer cancel()
	page, total, err := e.match(timed, c, w)
	if cause := context.Cause(timed); err != nil && errors.Is(cause, errTooMany) {
		err = cause
	}
	return e.recall(ctx, page), total, err
}

// list never ends a page early, as a directory that adds its count to startIndex would pass over the rest.
func (e endpoint) list(ctx context.Context, w window) (resources, int, error) {
	batch, total, err := e.find(ctx, identitystore.Query{Offset: w.offset, Limit: max(w.count, 1), OnePage: true})
	return func(yield func(resource, error) bool) {
		for left := min(w.count, max(total-w.offset, len(batch))); left > 0 && len(batch) > 0; {
			q := identitystore.Query{OnePage: true}
			for _, r := range batch {
				if q.After, left = r.text(attrID), left-1; !yield(r, nil) || left == 0 {
					return
				}
			}
			var err error
			q.Limit = left
			if batch, _, err = e.find(ctx, q); err != nil {
				yield(nil, err)
				return
			}
		}
	}, total, err
}

// remembered is a list of resources in bounded memory.
type remembered struct {
	first []resource
	rest  []string
}

func (m *remembered) add(r resource) {
	if len(m.first) < maxHeld {
		m.first = append(m.first, r)
	} else {
		m.addID(r.text(attrID))
	}
}

func (m *remembered) addID(id string) { m.rest = append(m.rest, id) }

func (e endpoint) recall(ctx context.Context, m remembered) resources {
	return func(yield func(resource, error) bool) {
		for _, r := range m.first {
			if !yield(r, nil) {
				return
			}
		}
		e.byID(ctx, m.rest)(yield)
	}
}

func (e endpoint) match(ctx context.Context, c *condition, w window) (page remembered, total int, err error) {
	onPage := func() bool {
		total++
		return total > w.offset && total-w.offset <= w.count
	}
	if c.lookups != nil {
		err = e.try(ctx, c, e.lookUp(ctx, c.lookups), func(r resource) {
			if onPage() {
				page.add(r)
			}
		})
		return page, total, err
	}
	e.collection = e.showing(c.reads)
	found := func(id string) {
		if onPage() {
			page.addID(id)
		}
	}
	if err = e.sifted(ctx, c, found); errors.Is(err, errors.ErrUnsupported) {
		err = e.try(ctx, c, e.scan(ctx, identitystore.Query{}), func(r resource) { found(r.text(attrID)) })
	}
	return page, total, err
}

// sifted has the store find the resources for which c holds, and reads only those that it leaves in doubt.
func (e endpoint) sifted(ctx context.Context, c *condition, found func(id string)) error {
	if !decides(c.sieve.ofResource) {
		return errors.ErrUnsupported
	}
	for after := ""; ; {
		s, err := e.sift(ctx, c.sieve.ofResource, after)
		if err != nil {
			return err
		}
		failed := make(map[string]bool, len(s.Doubtful))
		for _, id := range s.Doubtful {
			failed[id] = true
		}
		if err := e.try(ctx, c, e.byID(ctx, s.Doubtful), func(r resource) { delete(failed, r.text(attrID)) }); err != nil {
			return err
		}
		for _, id := range s.IDs {
			if !failed[id] {
				found(id)
			}
		}
		if after = s.Next; after == "" {
			return nil
		}
	}
}

// try calls passed for each candidate of which c holds.
func (e endpoint) try(ctx context.Context, c *condition, candidates resources, passed func(resource)) error {
	linked := slices.Contains(c.reads, e.link)
	for r, err := range candidates {
		if err == nil && linked {
			r[e.link], err = e.decidingLinks(ctx, r.text(attrID), c)
		}
		if err = errors.Join(err, ctx.Err()); err != nil {
			return err
		}
		if c.holds(r) {
			passed(r)
		}
		delete(r, e.link)
	}
	return nil
}

// decidingLinks returns the first link that passes each of c's tests. c holds of those exactly if it holds of all.
func (e endpoint) decidingLinks(ctx context.Context, id string, c *condition) (deciding []entry, _ error) {
	open := slices.DeleteFunc(slices.Clone(c.tests), func(t entryTest) bool { return t.attribute != e.link })
	for link, err := range e.links(ctx, id, slices.Contains(c.reads, subDisplay)) {
		if err != nil {
			return nil, err
		}
		before := len(open)
		if open = slices.DeleteFunc(open, func(t entryTest) bool { return t.passes(link) }); len(open) < before {
			deciding = append(deciding, link)
		}
		if len(open) == 0 {
			break
		}
	}
	return deciding, nil
}

// lookUp yields what any of the queries finds, once and in the order of a list.
func (e endpoint) lookUp(ctx context.Context, queries []identitystore.Query) resources {
	if len(queries) == 1 {
		return e.selected(ctx, queries[0])
	}
	return func(yield func(resource, error) bool) {
		var ids []string
		held := map[string]resource{}
		for _, q := range queries {
			for r, err := range e.selected(ctx, q) {
				if err != nil {
					yield(nil, err)
					return
				}
				if ids = append(ids, r.text(attrID)); len(held) < maxHeld {
					held[r.text(attrID)] = r
				}
			}
			slices.Sort(ids)
			ids = slices.Compact(ids)
		}
		var found remembered
		for found.rest = ids; len(found.rest) > 0 && held[found.rest[0]] != nil; found.rest = found.rest[1:] {
			found.first = append(found.first, held[found.rest[0]])
		}
		e.recall(ctx, found)(yield)
	}
}

func (e endpoint) selected(ctx context.Context, q identitystore.Query) resources {
	if found := e.related(ctx, q); found != nil {
		return found
	}
	return e.scan(ctx, q)
}

// scan yields every resource that q selects, holding one batch at a time.
func (e endpoint) scan(ctx context.Context, q identitystore.Query) resources {
	return func(yield func(resource, error) bool) {
		for q.Limit, q.OnePage = scanBatch, true; ; {
			batch, _, err := e.find(ctx, q)
			if err != nil {
				yield(nil, err)
				return
			}
			for _, r := range batch {
				if q.After = r.text(attrID); !yield(r, nil) {
					return
				}
			}
			if len(batch) <= 1 { // a batch that was cut short has more
				return
			}
		}
	}
}

// each yields what convert makes of each item.
func each[From, To any](items iter.Seq2[From, error], convert func(From) (To, error)) iter.Seq2[To, error] {
	return func(yield func(To, error) bool) {
		for item, err := range items {
			var converted To
			if err == nil {
				converted, err = convert(item)
			}
			if !yield(converted, err) || err != nil {
				return
			}
		}
	}
}

// all yields err, or else each of items.
func all[T any](items []T, err error) iter.Seq2[T, error] {
	return func(yield func(T, error) bool) {
		if err != nil {
			var none T
			yield(none, err)
			return
		}
		for _, item := range items {
			if !yield(item, nil) {
				return
			}
		}
	}
}
