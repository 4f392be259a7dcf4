package main

const e2e = "internal/e2e"

func timeOf(benchmark string) series   { return series{benchmark, "ns/op"} }
func allocsOf(benchmark string) series { return series{benchmark, allocations} }

// timed compares the times of two sub-benchmarks of one parent.
func timed(title, parent, ours, peer, their string, s sense, goal float64) row {
	return row{title, timeOf(parent + "/" + ours), peer, timeOf(parent + "/" + their), s, goal}
}

// paired compares two figures of a benchmark that takes turns by itself.
func paired(title, benchmark, ours, peer, their string, s sense, goal float64) row {
	return row{title, series{benchmark, ours}, peer, series{benchmark, their}, s, goal}
}

func alone(title string, ours series, goal float64) row {
	return row{title: title, ours: ours, goal: goal}
}

// tables holds every goal, in the order of the page.
func tables() []table {
	return []table{scale(), neighbours(), idle(), silos(), wall(), protected(), support(), authorization(), directory(), sealing(), usage(), usageKeys(), branding(), leaving()}
}

func scale() table {
	p99 := func(title, kind string) row {
		return row{title, series{"Scale/" + kind + "/tenants=10000", "p99-ns"}, "1,000 tenants", series{"Scale/" + kind + "/tenants=1000", "p99-ns"}, asLong, 1.5}
	}
	return table{"scale", []suite{{e2e, "Scale", "700ms"}, {e2e, "(DemoMemory|Flood)", "3x"}}, []row{
		timed("Read one row over HTTP", "Scale/throughput/rows=1", "ours", "bare handler", "bare", asFast, 0.45),
		timed("Read 20 rows over HTTP", "Scale/throughput/rows=20", "ours", "bare handler", "bare", asFast, 0.55),
		timed("Read 100 rows, the default page", "Scale/throughput/rows=100", "ours", "bare handler", "bare", asFast, 0.55),
		timed("Read one row, as a session's first request", "Scale/throughput/first", "ours", "bare handler", "bare", asFast, 0),
		p99("p99 of a read of 20 rows", "read"),
		p99("p99 of an ingest of 10 results", "ingest"),
		p99("p99 of a page of the tenant list", "list"),
		alone("Peak memory, 10,000 tenants", series{"Scale/size/tenants=10000", "peak-B"}, 200e6),
		alone("Of that, the program's own file", series{"Scale/size/tenants=10000", "mapped-B"}, 0),
		alone("Peak memory, 1,000 tenants", series{"Scale/size/tenants=1000", "peak-B"}, 200e6),
		alone("Memory with the demo running", series{"DemoMemory", "resident-B"}, 100e6),
		alone("Disk for a user with a role", series{"Scale/size/tenants=10000", "B/user"}, 0),
		paired("p99 while another tenant floods", "Flood", "flooded-p99-ns", "in quiet", "quiet-p99-ns", asLong, 2),
	}}
}

func idle() table {
	cost := func(title, what string) row {
		return paired(title, "Idle", what+"@10000", "10 tenants", what+"@10", asMuch, 1.2)
	}
	return table{"idle", []suite{{e2e, "Idle", "1x"}}, []row{cost("Statements", "statements"), cost("Pages touched", "pages"), cost("Rows read or written", "rows")}}
}

func silos() table {
	return table{"silos", []suite{{"storage/postgres/silopg", "Make", "30x"}}, []row{
		paired("Make a silo beside 1,000", "Make", "many-ns", "beside none", "few-ns", asLong, 1.25),
	}}
}

func wall() table {
	return table{"wall", []suite{{here, "(ScopedQuery|AuditAppend)", "400ms"}}, []row{
		timed("Query, plain scope", "ScopedQuery", "ours-plain", "BEGIN, set, query, COMMIT", "begin-set-query-commit", asFast, 2),
		timed("Query, plain scope", "ScopedQuery", "ours-plain", "no row-level security", "no-security", asFast, 0.75),
		timed("Query, signed scope", "ScopedQuery", "ours-signed", "no row-level security", "no-security", asFast, 0.7),
		timed("Audit append", "AuditAppend", "ours", "lock, read and insert", "lock-read-insert", asFast, 15),
		timed("Audit append", "AuditAppend", "ours", "unchained `INSERT`", "unchained-insert", asFast, 2.5),
	}}
}

func protected() table {
	t := table{name: "protect", suites: []suite{{"storage/postgres/protect", "Depth", "3000x"}}}
	for _, kind := range []struct {
		title, parent string
		goal          float64
	}{
		{"a bigint tenant column", "bigint/depth0", 1.5}, {"a uuid tenant column", "uuid/depth0", 1.5},
		{"a child", "bigint/depth1", 3}, {"two tables down", "bigint/depth2", 3}, {"three down", "bigint/depth3", 3}, {"four down", "bigint/depth4", 3},
		{"a row that is pointed at", "bigint/pointed", 3},
	} {
		t.rows = append(t.rows,
			paired("Read, "+kind.title, "Depth/"+kind.parent+"/read", "walled-µs", "unprotected", "bare-µs", asLong, kind.goal),
			paired("Insert, "+kind.title, "Depth/"+kind.parent+"/insert", "walled-µs", "unprotected", "bare-µs", asLong, kind.goal))
	}
	return t
}

func support() table {
	const pkg = "storage/postgres/grantpg"
	return table{"support", []suite{{pkg, "Statement/(protected|isolated)", "300x"}, {pkg, "Statement/(large|drained)", "30x"}}, []row{
		paired("A short statement, protected table", "Statement/protected", "ours-ns", "a surface's read", "peer-ns", asLong, 1.5),
		paired("A short statement, isolated table", "Statement/isolated", "ours-ns", "a surface's read", "peer-ns", asLong, 1.5),
		paired("100,000 rows", "Statement/large", "ours-ns", "direct connection", "peer-ns", asLong, 2),
		paired("100,000 rows", "Statement/drained", "ours-ns", "direct, and no row is kept", "peer-ns", asLong, 0),
	}}
}

func authorization() table {
	t := table{name: "authorization", suites: []suite{{here, "Authorize", "150ms"}}}
	for _, size := range []struct{ title, parent string }{
		{"10 policies", "Authorize/policies=10"}, {"100 policies", "Authorize/policies=100"}, {"10,000 policies", "Authorize/policies=10000"},
	} {
		t.rows = append(t.rows,
			timed(size.title, size.parent, "ours", "cedar-go", "cedar-go", asFast, 10),
			timed(size.title, size.parent, "ours", "Casbin", "casbin", asFast, 100),
			timed(size.title, size.parent, "ours", "prepared OPA query", "opa", asFast, 100))
	}
	t.rows = append(t.rows,
		timed("10,000 policies", "Authorize", "policies=10000/ours", "10 policies", "policies=10/ours", asLong, 2),
		alone("Allocations", allocsOf("Authorize/policies=10000/ours"), 0))
	return t
}

func directory() table {
	const few, short = "1,000 users", "10,000 events"
	return table{"directory", []suite{
		{"identity/scim", "Scale", "1s"}, {"storage/postgres/identitypg", "DirectorySize/Authenticate", "1s"},
		{"storage/postgres/identitypg", "Search", "1s"}, {"storage/postgres/auditpg", "StreamLength", "100x"},
	}, []row{
		paired("Search for one person", "Search/OnePerson", "ns/op-100k", few, "ns/op-1k", asLong, 2),
		paired("Search for a word that everyone has", "Search/Everyone", "ns/op-100k", few, "ns/op-1k", asLong, 0),
		paired("SCIM: `co` that finds one person", "Scale/FindByPartOfAName", "ns/op-100k", few, "ns/op-1k", asLong, 0),
		paired("SCIM: `co` that finds one person's address", "Scale/FindByPartOfAnAddress", "ns/op-100k", few, "ns/op-1k", asLong, 0),
		paired("SCIM: `sw` that finds everyone's name", "Scale/CountByPartOfEveryName", "ns/op-100k", few, "ns/op-1k", asLong, 0),
		paired("SCIM: changed since a time, which finds everyone", "Scale/CountChanged", "ns/op-100k", few, "ns/op-1k", asLong, 0),
		paired("SCIM: `co` that finds everyone's address", "Scale/CountByPartOfEveryAddress", "ns/op-100k", few, "ns/op-1k", asLong, 0),
		paired("SCIM: find by `userName`", "Scale/FindByUserName", "ns/op-100k", few, "ns/op-1k", asLong, 2),
		paired("SCIM: add a member to a group of all", "Scale/AddMember", "ns/op-100k", few, "ns/op-1k", asLong, 2),
		paired("Authenticate a session", "DirectorySize/Authenticate", "µs@100k", few, "µs@1k", asLong, 0),
		paired("A million events: an actor who is not there", "StreamLength/AbsentActor", "ns/op-1m", short, "ns/op-10k", asLong, 2),
		paired("A million events: an action of long ago", "StreamLength/OldAction", "ns/op-1m", short, "ns/op-10k", asLong, 2),
		paired("A million events: two common words", "StreamLength/Words", "ns/op-1m", short, "ns/op-10k", asLong, 0),
		paired("A million events: erase one person", "StreamLength/ErasePerson", "ns/op-1m", short, "ns/op-10k", asLong, 2),
	}}
}

func sealing() table {
	return table{"sealing", []suite{{here, "Seal", "150ms"}}, []row{
		timed("64 bytes", "Seal/64B", "ours", "Tink and base64", "tink", asLong, 1),
		timed("64 bytes", "Seal/64B", "ours", "Go CDK `localsecrets`", "gocdk", asFast, 4),
		timed("64 bytes", "Seal/64B", "ours", "raw AES-GCM", "aesgcm", asLong, 2.5),
		timed("4 KiB", "Seal/4096B", "ours", "Tink and base64", "tink", asLong, 1),
		timed("4 KiB", "Seal/4096B", "ours", "Go CDK `localsecrets`", "gocdk", asFast, 0),
		timed("4 KiB", "Seal/4096B", "ours", "raw AES-GCM", "aesgcm", asLong, 3.5),
		alone("Allocations", allocsOf("Seal/64B/ours"), 1),
	}}
}

func usage() table {
	return table{"metering", []suite{{here, "MeterAdd", "150ms"}, {here, "(MeterFlush|UsageExport)", "1x"}, {here, "UsageEvents", "8x"}, {here, "Spend", "400ms"}}, []row{
		timed("`Meter.Add`, 10,000 tenants", "MeterAdd", "ours", "Prometheus `CounterVec`", "prometheus", asFast, 6),
		timed("`Meter.Add`", "MeterAdd", "ours", "OpenTelemetry counter", "opentelemetry", asFast, 15),
		timed("`Meter.Add`", "MeterAdd", "ours", "atomic add", "atomic", asLong, 15),
		alone("`Meter.Add`, allocations", allocsOf("MeterAdd/ours"), 0),
		timed("Flush 60,000 counters", "MeterFlush", "ours", "row by row", "row-by-row", asFast, 5),
		timed("The same, with the later merge", "MeterFlush", "ours-and-upkeep", "row by row", "row-by-row", asFast, 0),
		timed("`POST` 10,000 usage events", "UsageEvents", "ours", "pgx `COPY`", "copy", asFast, 0.5),
		timed("The same, each against a limit", "UsageEvents", "ours-limited", "with no limits", "ours", asLong, 1.1),
		alone("Events a second", series{"UsageEvents/ours", "events/s"}, 0),
		alone("Disk for a recent key", series{"UsageEvents/ours", "key-B"}, 0),
		alone("WAL for an event, between checkpoints", series{"UsageEvents/ours", "wal-B"}, 0),
		timed("Check and spend, 32 callers for one tenant", "Spend/one-tenant", "ours", "bare `UPDATE … RETURNING`", "update", asFast, 0.5),
		timed("The same, for 1,000 tenants", "Spend/many-tenants", "ours", "bare `UPDATE … RETURNING`", "update", asFast, 0.5),
		timed("The same, with one caller", "Spend/one-caller", "ours", "bare `UPDATE … RETURNING`", "update", asFast, 0),
		alone("Disk for a bucket", series{"UsageExport", "bucket-B"}, 0),
		paired("Export 360,000 rows", "UsageExport", "large-ns", "36,000 rows", "small-ns", asLong, 12),
		paired("Its live heap", "UsageExport", "large-live-B", "36,000 rows", "small-live-B", asMuch, 0),
	}}
}

func usageKeys() table {
	against := func(title, unit, peer, their string, s sense, goal float64) row {
		return row{title, series{"UsageKeys/ours", unit}, peer, series{"UsageKeys/" + their, unit}, s, goal}
	}
	return table{"usagekeys", []suite{{here, "UsageKeys", "1x"}}, []row{
		against("An event", "ns/op", "no keys", "none", asFast, 0.5),
		against("An event", "ns/op", "one index", "unpacked", asFast, 0),
		against("The same, with the sweep and vacuum", "with-upkeep-ns", "no keys", "none", asFast, 0),
		against("Pages read for an event", "pages", "one index", "unpacked", asMuch, 0),
		against("WAL for an event", "wal-B", "one index", "unpacked", asMuch, 0),
		alone("Disk for a packed key", series{"UsageKeys/ours", "key-B"}, 0),
	}}
}

func branding() table {
	resolve := func(title, ours string) row {
		return timed(title, "Resolve", ours, "`sync.Map` load", "sync.Map", asLong, 3)
	}
	return table{"branding", []suite{{"branding", "(Resolve|GetBranding)", "150ms"}}, []row{
		resolve("Resolve a tenant", "tenant"),
		resolve("Resolve a host", "host"),
		resolve("Resolve an unmapped host", "unmapped"),
		alone("Allocations", allocsOf("Resolve/host"), 0),
		timed("`GET /branding`", "GetBranding", "ours-in-httpapi", "bare handler", "net-http", asFast, 0.8),
	}}
}

func leaving() table {
	return table{"export", []suite{{here, "(Export|Erase)", "1x"}, {"audit/evidence", "Verify(OnlyReads)?", "2x"}}, []row{
		timed("Export", "Export", "ours", "`COPY` through gzip", "copy-gzip", asLong, 2),
		timed("Export", "Export", "ours", "`COPY` through gzip level 1", "copy-gzip-fastest", asLong, 2),
		alone("Export, all that it allocates", series{"Export/ours", "B/op"}, 0),
		timed("Erase, from request to attestation", "Erase", "ours", "`DELETE`", "delete", asLong, 2),
		alone("Erase, all that it allocates", series{"Erase/ours", "B/op"}, 0),
		timed("Verify the export", "Export", "verify", "gunzip and SHA-256", "gunzip-sha256", asLong, 0),
		timed("Verify evidence of 100,000 events", "Verify", "ours", "SHA-256 of the file", "sha256", asLong, 5),
		timed("The same, if every event is a read", "VerifyOnlyReads", "ours", "SHA-256 of the file", "sha256", asLong, 5),
	}}
}
