package meterpg

import (
	"context"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgtype"

	"github.com/tenantseal/tenantseal/metering"
	"github.com/tenantseal/tenantseal/metering/meterstore"
	"github.com/tenantseal/tenantseal/metering/plan"
	"github.com/tenantseal/tenantseal/storage/postgres"
	"github.com/tenantseal/tenantseal/tenant"
)

const (
	// maxNotes is how many notes a spender adds up before it settles them.
	maxNotes = 16
	// spendAttempts allows for keys that another replica stores first, under no lock in common.
	spendAttempts = 3
)

func allowanceColumns(of []metering.Allowance) (tenants, meters []string) {
	return column(of, func(a metering.Allowance) string { return string(a.Tenant) }), column(of, func(a metering.Allowance) string { return a.Meter })
}

// Balances implements metering.AllowanceStore.
func (s *Store) Balances(ctx context.Context, of []metering.Allowance, at time.Time) (map[metering.Allowance]metering.Balance, error) {
	tenants, meters := allowanceColumns(of)
	rows, _ := s.db.AllTenants().Query(ctx, `SELECT * FROM {schema}.allowance_balances($1, $2, $3)`, tenants, meters, at)
	balances, _, err := scanBalances(rows, of)
	return balances, err
}

// scanBalances also returns the ids of the allowances that have many notes.
func scanBalances(rows pgx.Rows, of []metering.Allowance) (all map[metering.Allowance]metering.Balance, crowded []int64, err error) {
	var (
		place, id, notes int64
		b                metering.Balance
		quota            pgtype.Int8
		soft             bool
	)
	all = make(map[metering.Allowance]metering.Balance, len(of))
	_, err = pgx.ForEachRow(rows, []any{&place, &id, &notes, &b.Used.Whole, &b.Used.Millionths, &quota, &soft, &b.ResetsAt}, func() error {
		b.Limit, b.ResetsAt = limitOf(quota, soft), b.ResetsAt.UTC()
		if all[of[place-1]] = b; notes > maxNotes {
			crowded = append(crowded, id)
		}
		return nil
	})
	return all, crowded, err
}

func limitOf(quota pgtype.Int8, soft bool) *plan.Limit {
	if !quota.Valid {
		return nil
	}
	return &plan.Limit{Value: quota.Int64, Soft: soft}
}

// OpenAllowance implements metering.AllowanceStore.
func (s *Store) OpenAllowance(ctx context.Context, a metering.Allowance, at time.Time, archived func(plan.Period, time.Time) (metering.Quantity, error)) error {
	var (
		period plan.Period
		id     int64
		lacks  pgtype.Timestamptz
	)
	err := s.db.AllTenants().Tx(ctx, func(tx *postgres.Tx) error {
		if err := lockLimits(ctx, tx, a.Tenant); err != nil {
			return err
		}
		histories, err := planHistories(ctx, tx, []tenant.ID{a.Tenant})
		if err != nil {
			return err
		}
		var booked time.Time
		if err := tx.QueryRow(ctx, `SELECT greatest($1::timestamptz, max(through)) FROM {schema}.usage_closings`, at).Scan(&booked); err != nil {
			return err
		}
		period = histories[a.Tenant].PeriodAt(booked)
		return tx.QueryRow(ctx, `SELECT * FROM {schema}.allowance_open($1, $2, $3, $4)`, a.Tenant, a.Meter, period.Start, period.End).Scan(&id, &lacks)
	})
	if err != nil || !lacks.Valid {
		return err
	}
	used, err := archived(period, lacks.Time)
	if err == nil {
		_, err = s.db.AllTenants().Exec(ctx, `SELECT {schema}.allowance_seed($1, $2, $3)`, id, used.Whole, used.Millionths)
	}
	return err
}

// Spend implements metering.AllowanceStore.
func (s *Store) Spend(ctx context.Context, of []metering.Allowance, keys []meterstore.Key, at time.Time,
	decide func(map[metering.Allowance]metering.Balance, []metering.Verdict) ([]metering.Verdict, []meterstore.Bucket),
) (err error) {
	for range spendAttempts {
		var (
			balances map[metering.Allowance]metering.Balance
			known    []metering.Verdict
			crowded  []int64
			read     pgx.Batch
		)
		if tenants, meters := allowanceColumns(of); len(of) > 0 {
			read.Queue(`SELECT * FROM {schema}.allowance_balances($1, $2, $3, true)`, tenants, meters, at).Query(func(rows pgx.Rows) (err error) {
				balances, crowded, err = scanBalances(rows, of)
				return err
			})
		}
		// Verdicts are read after the locks are taken, as whoever held those may have added some.
		read.Queue(`SELECT * FROM {schema}.spend_known($1)`, column(keys, uuidOf)).Query(func(rows pgx.Rows) (err error) {
			known, err = pgx.CollectRows(rows, scanVerdict)
			return err
		})
		err = s.db.AllTenants().ReadThenWrite(ctx, &read, func(write *pgx.Batch) {
			verdicts, buckets := decide(balances, known)
			queueVerdicts(write, verdicts, buckets, crowded)
		})
		if !postgres.Violates(err, "spend_verdicts_pkey") {
			break
		}
	}
	return err
}

func uuidOf(k meterstore.Key) pgtype.UUID { return pgtype.UUID{Bytes: k, Valid: true} }

func scanVerdict(row pgx.CollectableRow) (v metering.Verdict, err error) {
	var (
		quota  pgtype.Int8
		soft   bool
		resets pgtype.Timestamptz
	)
	err = row.Scan((*[16]byte)(&v.Key), nil, &v.Fingerprint, &v.Used.Whole, &v.Used.Millionths, &quota, &resets, &soft, &v.Allowed)
	v.Limit, v.ResetsAt = limitOf(quota, soft), resets.Time.UTC()
	return v, err
}

func queueVerdicts(b *pgx.Batch, all []metering.Verdict, buckets []meterstore.Bucket, settle []int64) {
	if len(all) == 0 {
		return
	}
	b.Queue(`SELECT {schema}.spend_record($1, $2, $3, $4, $5, $6, $7, $8, $9)`,
		column(all, func(v metering.Verdict) pgtype.UUID { return uuidOf(v.Key) }),
		column(all, func(v metering.Verdict) int64 { return v.Fingerprint }),
		column(all, func(v metering.Verdict) int64 { return v.Used.Whole }),
		column(all, func(v metering.Verdict) int64 { return v.Used.Millionths }),
		column(all, func(v metering.Verdict) pgtype.Int8 {
			if v.Limit == nil {
				return pgtype.Int8{}
			}
			return pgtype.Int8{Int64: v.Limit.Value, Valid: true}
		}),
		column(all, func(v metering.Verdict) pgtype.Timestamptz {
			return pgtype.Timestamptz{Time: v.ResetsAt, Valid: !v.ResetsAt.IsZero()}
		}),
		column(all, func(v metering.Verdict) bool { return v.Limit != nil && v.Limit.Soft }),
		column(all, func(v metering.Verdict) bool { return v.Allowed }),
		settle)
	if len(buckets) > 0 {
		b.Queue(writeUsageSQL, writeArguments(meterstore.Batch{Buckets: buckets})...)
	}
}
