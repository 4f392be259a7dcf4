package clickhouse

import (
	"testing"
	"time"

	ch "github.com/ClickHouse/clickhouse-go/v2"
	"gotest.tools/v3/assert"

	"github.com/tenantseal/tenantseal/internal/shared/work"
	"github.com/tenantseal/tenantseal/internal/testkit/chtest"
)

func TestTheEngineFindsAMarkedStatementAndNoOther(t *testing.T) {
	options, err := ch.ParseDSN(chtest.Start(t).Database(t).URL)
	assert.NilError(t, err)
	conn, err := ch.Open(options)
	assert.NilError(t, err)
	defer conn.Close()
	db, long := New(conn), work.Long(t.Context(), time.Hour)
	var working uint8
	assert.NilError(t, db.Select(long, "/* MARK */ "+askWorking, []any{"MARK"}, []any{&working}, func() {}))
	assert.Equal(t, working, uint8(1))
	assert.Assert(t, !db.mayBeWorking("MARK"))
}
