package plan_test

import (
	"fmt"
	"time"

	"github.com/tenantseal/tenantseal/metering/plan"
)

func Example() {
	bought := time.Date(2026, time.January, 31, 10, 7, 33, 0, time.UTC)
	history := plan.History{{Plan: "team", From: bought, Anchor: bought}}

	period := history.PeriodAt(bought.AddDate(0, 0, 1))
	for range 3 {
		fmt.Println(period.Start.Format(time.DateTime), "to", period.End.Format(time.DateTime))
		period = history.PeriodAt(period.End)
	}
	// Output:
	// 2026-01-31 10:00:00 to 2026-02-28 10:15:00
	// 2026-02-28 10:15:00 to 2026-03-31 10:15:00
	// 2026-03-31 10:15:00 to 2026-04-30 10:15:00
}
