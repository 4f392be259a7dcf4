package controlplane_test

// These lists are written by hand, as a second opinion on what the modules' SQL grants and keeps.

// providerReach is every table on which the provider login holds any privilege. None holds a tenant's
// data or credentials. Adding one moves the wall: say why in docs/threat-model.md.
var providerReach = map[string]string{
	"modules":           "SELECT",
	"closed_tenants":    "SELECT",
	"erasures":          "SELECT",
	"governance":        "SELECT",
	"backup_deadlines":  "SELECT",
	"surfaces":          "SELECT",
	"tenants":           "SELECT",
	"fleet_inventory":   "SELECT",
	"operators":         "INSERT SELECT UPDATE",
	"provider_tokens":   "DELETE INSERT SELECT",
	"brands":            "DELETE INSERT SELECT UPDATE",
	"brand_domains":     "DELETE INSERT SELECT UPDATE",
	"fairness_stamp":    "SELECT",
	"brand_version":     "SELECT UPDATE",
	"usage_buckets":     "SELECT",
	"usage_closings":    "SELECT",
	"usage_mover":       "SELECT",
	"usage_accounts":    "SELECT UPDATE",
	"usage_periods":     "SELECT",
	"usage_reasons":     "SELECT",
	"usage_adjustments": "SELECT",
	"quotas":            "INSERT SELECT UPDATE",
	"fairness_limits":   "DELETE INSERT SELECT UPDATE",

	"usage_plans":      "DELETE INSERT SELECT UPDATE",
	"usage_plan_terms": "SELECT",
	"limit_marks":      "SELECT",

	"usage_stripe_accounts": "INSERT SELECT UPDATE",
	"usage_stripe_entries":  "DELETE INSERT SELECT",
	"usage_stripe_cursor":   "SELECT UPDATE",

	"provider_replays":  "DELETE INSERT SELECT UPDATE",
	"provider_webhooks": "DELETE INSERT SELECT UPDATE",
	"operator_sessions": "DELETE INSERT SELECT",
	"operator_attempts": "DELETE INSERT SELECT UPDATE",
}

// providerFunctions is every function that the provider login may call with the owner's rights.
var providerFunctions = []string{
	"audit_list", "audit_search", "audit_count", "audit_record", "audit_waiting", "audit_pass_rewind", "audit_rewinds_of",
	"grant_list", "grant_open", "grant_read", "grant_request", "grant_withdraw",
	"grant_operator_note", "preapproval_list",
	"support_admit", "support_open", "support_tables",
	"change_list", "change_open",
	"view_open",
	"grant_count", "key_outages", "tenant_ownership",
	"setup_link_issue", "setup_link_open", "setup_link_withdraw", "tenant_create", "tenant_rename", "tenant_set_status", "tenant_set_unpaid",
	"stripe_restored",
	"operator_guess_count", "operator_guess_pardon",
	"backup_deadline_set", "erasure_call_off", "erasure_schedule",
	"usage_add_period", "usage_adjust", "usage_close", "usage_fold", "usage_freeze", "usage_notice_plans",
	"leases_hold", "pass_issue", "job_report", "jobs_failing",
	"plan_assign", "plan_open_from",
	"support_history", "support_require_pure",
	"try_disk",
}

// ofNoTenant are the tables that the tenant login may read in any scope.
var ofNoTenant = []string{"usage_plans", "audit_key", "closed_tenants", "modules", "surfaces", "master_keys", "brand_version", "fairness_stamp", "usage_closings", "usage_mover"}

// uniqueAcrossTenants are the keys that have no tenant column on purpose.
var uniqueAcrossTenants = []string{
	"audit_records_pkey", "audit_pending_pkey", // keyed by stream
	"usage_stripe_accounts_one_tenant", // no tenant's scope writes it
	"brand_domains_one_tenant",         // only operators write it
}

// tenantFunctions is every function that the tenant login may call with the owner's rights.
// No policy confines one, so it must check the signed scope itself, and its store's tests must hold it to that.
var tenantFunctions = []string{
	"current_tenant", "try_disk", "leases_hold", "pass_spend", "uses_exchange", "outbox_delivered", "outbox_turn", "webhook_claim", "directory_access", "directory_own_stamp", "grant_prune_tickets", "directory_unchanged", "directory_sweep", "directory_unkeyed",
	"audit_append", "audit_checkpoint", "audit_forget", "audit_keep_checkpoint", "audit_list", "audit_provider_chain",
	"audit_record", "audit_record_once", "audit_search", "audit_count", "audit_unsigned", "audit_waiting",
	"grant_hold_settings", "job_report",
	"erasure_add_receipts", "erasure_announce", "erasure_blank_audit", "erasure_count", "erasure_delete", "erasure_finish",
	"erasure_block", "erasure_coverage", "erasure_layout", "erasure_survey", "erasure_try",
	"erasure_head", "erasure_start", "erasure_tally", "portable_tables", "protect_export",
	"column_classes", "protect_aging", "protect_aged", "protect_dependents", "protect_prune",
	"audit_pass_rewind", "audit_rewinds_of", "grant_record_rewinds", "ledger_compared", "ledger_standing", "ledger_witness",
	"person_erased", "person_erased_again", "person_erasures_all", "person_find",
	"grant_count", "grant_decide", "grant_forget", "grant_get_settings", "grant_list", "grant_news_list", "grant_news_take",
	"grant_tenant_note", "grant_contact_add", "grant_contact_remove", "grant_contacts_forget", "grant_contacts_list",
	"preapproval_decide", "preapproval_give", "preapproval_list", "preapproval_tables",
	"grant_set_settings", "grant_spend", "support_describe", "support_finish", "support_start", "support_stop_reason", "surfaces_offer",
	"change_count_protected", "change_count_written", "change_decide", "change_forget", "change_get", "change_layout", "change_list",
	"change_owns_alone", "change_previewed", "change_protected", "change_prune", "change_reverse", "change_rows_prune", "change_settle", "change_start",
	"view_end", "view_find", "view_fix", "view_fixed", "view_forget", "view_start", "view_visit",
	"setup_link_awaits_region", "setup_link_pending", "setup_link_redeem", "tenant_register",
	"silo_abandon", "silo_annex_forget", "silo_annex_note", "silo_annex_noted", "silo_count", "silo_drop", "silo_forget",
	"silo_in_use", "silo_make", "silo_reached", "silo_reserve", "silo_spent", "silo_stale",
	"plan_assign", "plan_open_from", "allowance_balances", "allowance_open", "allowance_seed", "allowances_tidy",
	"limit_reviews_done", "spend_known", "spend_record",
	"watch_keep", "watch_read",
	"usage_adjust", "usage_admit", "usage_delivered", "usage_fold", "usage_pack", "usage_prune", "usage_write",
}

// outliveErasure is every table that keeps rows of an erased tenant. None may hold anything personal.
// Whoever adds one also adds it to docs/export-and-erasure.md.
var outliveErasure = []string{
	"audit_pending", "audit_records", "backup_deadlines", "erasure_receipts", "erasures", "gauge_readings",
	"key_chains", "key_versions", "outbox_receipts", "usage_plan_terms", "usage_stripe_accounts", "usage_stripe_entries", "tenants", "usage_buckets", "usage_journal", "usage_shipments",
	"usage_accounts", "usage_adjustments", "usage_combinations", "usage_periods", "usage_replanned",
}
