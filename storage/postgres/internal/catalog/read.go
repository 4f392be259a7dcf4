package catalog

import (
	"cmp"
	"context"
	_ "embed" // for the query
	"encoding/json"
	"fmt"
	"slices"

	"github.com/jackc/pgx/v5"
)

//go:embed read.sql
var query string

//go:embed relations.sql
var relationsQuery string

//go:embed stamp.sql
var stampQuery string

// Beginner is a connection or a pool.
type Beginner interface {
	BeginTx(ctx context.Context, o pgx.TxOptions) (pgx.Tx, error)
}

// Read takes one snapshot, in a read-only transaction. It needs no privilege.
func Read(ctx context.Context, db Beginner) (*Catalog, error) {
	return read(ctx, db, func(pgx.Tx) (bool, error) { return true, nil })
}

// ReadChanged is Read, but far cheaper if nothing has changed since the snapshot with that stamp. It then returns no Catalog.
func ReadChanged(ctx context.Context, db Beginner, since string) (c *Catalog, stamp string, err error) {
	c, err = read(ctx, db, func(tx pgx.Tx) (bool, error) {
		err := tx.QueryRow(ctx, stampQuery, pgx.QueryExecModeExec).Scan(&stamp)
		return stamp != since, err
	})
	return c, stamp, err
}

func read(ctx context.Context, db Beginner, wanted func(pgx.Tx) (bool, error)) (*Catalog, error) {
	tx, err := db.BeginTx(ctx, pgx.TxOptions{AccessMode: pgx.ReadOnly, IsoLevel: pgx.RepeatableRead})
	if err != nil {
		return nil, err
	}
	defer tx.Rollback(ctx) //nolint:errcheck // nothing was written
	// With this path, names print with their schema and nothing of a user's can stand in for a built-in.
	if _, err := tx.Exec(ctx, `SET LOCAL search_path = pg_catalog, pg_temp; SET LOCAL jit = off; SET LOCAL lock_timeout = '10s'`); err != nil {
		return nil, err
	}
	if yes, err := wanted(tx); err != nil || !yes {
		return nil, err
	}
	var document []byte
	if err := tx.QueryRow(ctx, query, pgx.QueryExecModeExec).Scan(&document); err != nil {
		return nil, fmt.Errorf("read the catalog: %w", err)
	}
	c := &Catalog{relations: map[OID]*Relation{}}
	if err := json.Unmarshal(document, c); err != nil {
		return nil, fmt.Errorf("read the catalog: %w", err)
	}
	if c.Relations, err = readRelations(ctx, tx); err != nil {
		return nil, fmt.Errorf("read the catalog: %w", err)
	}
	slices.SortFunc(c.Relations, func(a, b *Relation) int { return cmp.Compare(a.Name, b.Name) })
	for _, r := range c.Relations {
		c.relations[r.ID] = r
	}
	return c, nil
}

// readRelations parses each policy's expression once, and shares it among the tables that have it, as every silo's do.
func readRelations(ctx context.Context, tx pgx.Tx) ([]*Relation, error) {
	trees := map[string]*Node{"": nil}
	parse := func(text string) (_ *Node, err error) {
		if _, known := trees[text]; !known {
			trees[text] = new(Node)
			err = trees[text].UnmarshalText([]byte(text))
		}
		return trees[text], err
	}
	rows, _ := tx.Query(ctx, relationsQuery, pgx.QueryExecModeExec)
	return pgx.CollectRows(rows, func(row pgx.CollectableRow) (*Relation, error) {
		var found struct {
			*Relation
			Policies []struct {
				*Policy
				Using, Check string
			}
		}
		err := json.Unmarshal(row.RawValues()[0], &found)
		if err != nil {
			return nil, err
		}
		for _, p := range found.Policies {
			if p.Policy.Using, err = parse(p.Using); err != nil {
				return nil, err
			}
			if p.Policy.Check, err = parse(p.Check); err != nil {
				return nil, err
			}
			found.Relation.Policies = append(found.Relation.Policies, p.Policy)
		}
		return found.Relation, nil
	})
}
