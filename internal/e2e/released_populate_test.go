package e2e

import (
	"fmt"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"gotest.tools/v3/assert"
	is "gotest.tools/v3/assert/cmp"

	"github.com/tenantseal/tenantseal/internal/testkit/idptest"
	"github.com/tenantseal/tenantseal/internal/testkit/loopback"
	"github.com/tenantseal/tenantseal/internal/testkit/vaulttest"
	"github.com/tenantseal/tenantseal/tenantcrypto"
)

// outlastTheTest moves the deadlines that the API keeps short, and the times from which things are pruned. It also lets the operator sign in again at once.
const outlastTheTest = `
	UPDATE tenantseal.provider_tokens SET expires_at = '2200-01-01Z';
	UPDATE tenantseal.directory_credentials SET expires_at = '2200-01-01Z' WHERE expires_at IS NOT NULL;
	UPDATE tenantseal.setup_links SET expires_at = '2200-01-01Z';
	UPDATE tenantseal.erasures SET starts_at = '2200-01-01Z' WHERE state = 'scheduled';
	UPDATE tenantseal.directory_local SET expires_at = '2200-01-01Z' WHERE expires_at IS NOT NULL;
	UPDATE tenantseal.replays SET expires_at = '2200-01-01Z';
	UPDATE tenantseal.provider_replays SET expires_at = '2200-01-01Z';
	UPDATE tenantseal.spend_verdicts SET written_at = '2200-01-01Z';
	UPDATE tenantseal.usage_recent_keys SET written_at = '2200-01-01Z';
	UPDATE tenantseal.usage_key_runs SET written_at = '2200-01-01Z';
	UPDATE tenantseal.usage_key_blocks SET newest = '2200-01-01Z';
	UPDATE tenantseal.grant_changes SET proposed_at = proposed_at + interval '175 years';
	UPDATE tenantseal.operators SET totp_step = totp_step - 2`

func (r *recorder) populate() {
	t := r.t
	v := newVendor(t)
	r.save("current.license", v.issue(everyFeature, 50, 150*365))
	public, err := os.ReadFile(filepath.Join(v.dir, "license.pub"))
	assert.NilError(t, err)
	r.save("license.pub", string(public))
	r.Tokens["service"] = sealingToken
	r.Settings = []string{
		"TENANTSEAL_ENVELOPE_KEY=" + tenantcrypto.GenerateKey().Reveal(), sealingSetting, "TENANTSEAL_SAMPLE_PRODUCT=true",
		"TENANTSEAL_ENVELOPE_KEY_ID=dev", "TENANTSEAL_PROVIDER_SESSIONS=database", "TENANTSEAL_METERING_METERS=seats:gauge:seats," + dimensionedMeter,
	}
	r.central.Env = slices.Concat(migrateBoth(t, r.central, r.region, "--sample-product"), r.Settings, licenceIn(r.dir), []string{
		"TENANTSEAL_ERASURE_LEDGER=" + filepath.Join(r.dir, "ledger"), "TENANTSEAL_OUTBOUND_ALLOW=127.0.0.1", "TENANTSEAL_METERING_FLUSH_INTERVAL=1s",
	})
	r.s = serve(t, r.central.Env)
	hooks := httptest.NewServer(http.HandlerFunc(func(http.ResponseWriter, *http.Request) {}))
	t.Cleanup(hooks.Close)
	r.hooks = hooks.URL

	r.addOperators()
	r.addTenants()
	r.addProtectedTables()
	r.addDirectory()
	sealed := r.addKeys()
	r.addUsage()
	r.addBilling()
	r.addRewind() // after which nothing goes to Stripe for an hour
	r.addBrandsAndWebhooks()
	r.addGrants()
	r.addSupport()
	r.addSingleSignOn()
	r.addSignInMethods()
	r.addPolicies()
	r.addMailAndCertificates()
	r.addSigningKeys()
	r.addReplays()
	r.central.ownerRuns(t, outlastTheTest)
	for _, d := range []database{r.central, r.region} {
		d.asSuperuser(t).ownerRuns(t, `DO $$ DECLARE name regclass; BEGIN
			FOR name IN SELECT oid FROM pg_class WHERE relname = 'change_rows' LOOP
				EXECUTE format('UPDATE %s SET expires_at = %L', name, '2200-01-01Z');
			END LOOP; END $$`)
	}

	acme := r.customer("acme")
	r.save("tenantseal.pub", acme.Get("/.well-known/tenantseal-key").Want(200).Body)
	r.save("attestation.json", r.s.As("").Get(r.Receipts["gone"]+"/attestation").Want(200).Body)
	r.askEverything(sealed)
	r.save("evidence.jsonl", acme.Get("/v1/evidence").Want(200).Body)
	r.save("export.tar.gz", acme.Get("/v1/lifecycle/export").Want(200).Body)
	r.crashWithWorkInHand()
}

func (r *recorder) addOperators() {
	anyone := r.s.As("")
	first := object{"token": r.s.printed(`Bootstrap token: (\S+)`), "email": "first@provider.example"}
	r.op = r.s.Enroll(anyone.Post("/provider/v1/auth/bootstrap", first).Want(201).Text("enroll_token"))
	r.Operator.Email, r.Operator.Password, r.Operator.TOTPSecret, r.Operator.RecoveryCode = r.op.Email, password, r.op.Secret, r.op.Recovery[0]
	r.Tokens["operator"] = r.op.Token
	r.op.Post("/provider/v1/operators", object{"email": "invited@provider.example", "role": "operator"}).Want(201)
	anyone.Post("/provider/v1/auth/login", object{"email": "stranger@provider.example", "password": password, "totp": "000000"}).Want(401)
	r.Tokens["script"] = r.op.Post("/provider/v1/tokens", object{"name": "billing", "scopes": []string{"tenants.read", "tenants.write", "tenants.suspend", "usage.read"}}).Want(201).Text("token")
}

func (r *recorder) addTenants() {
	now := time.Now().UTC()
	r.IngestedWhen = "from=" + now.AddDate(0, 0, -1).Format(time.DateOnly) + "&to=" + now.AddDate(0, 0, 2).Format(time.DateOnly)
	for _, c := range []customer{
		r.op.NewCustomer("acme"), r.op.NewCustomer("globex"), r.op.NewCustomer("gone"), r.op.NewCustomer("late"), r.op.NewCustomer("leaving"),
		r.op.newIsolated("silo", "siloed", ""), r.op.newIsolated("paris", "siloed", "eu"),
	} {
		r.op.Put("/provider/v1/tenants/"+c.Slug+"/quotas", object{"agents": 5}).Want(200)
		r.Tenants[c.Slug], r.Tokens[c.Slug], r.Tokens[c.Slug+" agent"], r.Ingested[c.Slug] = c.ID, c.Token, c.fill().Token, 2
	}
	umbrella := r.op.NewCustomer("umbrella") // it has no gauge, so its plan does not close a period in every month to come
	r.Tenants["umbrella"], r.Tokens["umbrella"] = umbrella.ID, umbrella.Token
	r.ErasedLater = "/v1/directory/users/" + umbrella.Post("/v1/directory/users", object{"email": "late@umbrella.example"}).Want(201).Text("id")
	r.op.Put("/provider/v1/tenants/acme/fairness", object{"requests_per_second": 500, "burst": 900}).Want(200)
	r.op.Put("/provider/v1/tenants/acme/governance", object{"backup_erasure_days": 35}).Want(200)
	r.customer("acme").Put("/v1/governance", object{"retention_days": 36500, "masks": object{"results.detail": "mask", "tests.target": "drop"}}).Want(200)

	r.op.Post("/provider/v1/tenants", object{"slug": "unclaimed", "name": "Zoë & 株式会社"}).Want(201)
	r.Tokens["setup link"] = r.op.Post("/provider/v1/tenants/unclaimed/setup-link", object{"email": "ada@unclaimed.example"}).Want(201).Text("token")
	r.op.Post("/provider/v1/tenants/leaving/offboard", nil).Want(200)
	r.op.Post("/provider/v1/tenants/leaving/erase", object{"confirm": "leaving"}).Want(202)

	gone := r.customer("gone")
	gone.Post(rotateKeyPath, object{"mode": "managed"}).Want(201)
	r.op.grantedRead(gone, "before the erasure")
	r.erase("gone")
}

// addRewind says that the database went back, and has a poller come past the record of it.
func (r *recorder) addRewind() {
	r.host("restored")
	assert.Assert(r.t, is.Contains(r.customer("acme").Get("/v1/audit/export").Want(200).Body, "audit.rewind"))
}

// addSigningKeys leaves a retired key, which signed the attestations, and two that sign.
func (r *recorder) addSigningKeys() {
	for _, step := range []string{"rotate-signing", "retire-signing", "rotate-signing"} {
		r.host("keys", step)
	}
}

// addReplays sends requests that, with their keys, get the same answer for good.
func (r *recorder) addReplays() {
	r.keep(exchange{As: "acme", Method: "POST", Path: "/v1/directory/groups", Body: object{"name": "Made once"}, Key: "group-1"}, 201)
	r.keep(exchange{As: "script", Method: "POST", Path: "/provider/v1/tenants", Body: object{"slug": "unpaid", "name": "Unpaid"}, Key: "tenant-1"}, 201)
	r.s.As(r.Tokens["script"]).Post("/provider/v1/tenants/unpaid/suspend", nil).Want(200)
}

func (r *recorder) erase(slug string) {
	r.Receipts[slug] = r.customer(slug).erase()
	r.s.As("").awaitAttestation(r.t, r.Receipts[slug]+"/attestation")
}

func (r *recorder) addDirectory() {
	const enterprise = "urn:ietf:params:scim:schemas:extension:enterprise:2.0:User"
	acme := r.customer("acme")
	create := func(kind string, body object) answer { return acme.Post("/v1/directory/"+kind, body).Want(201) }
	scim := scimClient(acme)
	bo := scim.Post("/Users", object{
		"schemas": []string{"urn:ietf:params:scim:schemas:core:2.0:User", enterprise}, "userName": "Bo@Acme.example", "externalId": "hr-7",
		"name": object{"givenName": "Bo", "familyName": "Åberg"}, enterprise: object{"department": "Contractors"},
		"emails": []object{{"value": "bo@acme.example", "primary": true, "type": "work"}, {"value": "aberg@acme.example", "type": "other"}},
	}).Want(201).Text("id")
	group := scim.Post("/Groups", object{"displayName": "Editor", "externalId": "hr-g1", "members": []object{{"value": bo}}}).Want(201).Text("id")
	scim.Post("/Users", object{"userName": "bo@acme.example"}).Want(409)

	role := create("roles", object{"name": "auditor", "description": "Reads the stream", "permissions": []string{"audit.read"}}).Text("id")
	organization := create("scopes", object{"kind": "organization", "name": "Europe"}).Text("id")
	create("scopes", object{"kind": "team", "name": "Berlin", "parent_id": organization})
	create("bindings", object{"group_id": group, "role": role})
	create("bindings", object{"user_id": bo, "role": "viewer", "scope_id": organization})
	acme.Post("/v1/directory/users/"+create("users", object{"email": "leaver@acme.example"}).Text("id")+"/erase", nil).Want(204)
	r.Tokens["scim"], r.Tokens["api key"] = scim.Token, create("api-keys", object{"name": "ci"}).Text("token")
}

// addKeys returns a value under each version of acme's key.
func (r *recorder) addKeys() (sealed []string) {
	for range 3 {
		r.customer("acme").Post(rotateKeyPath, object{"mode": "managed"}).Want(201)
		sealed = append(sealed, r.s.sealFor("acme").Want(200).Text("sealed"))
	}
	vault := vaulttest.Start(r.t)
	roleID, secretID := vault.AppRole(r.t, "tenantseal", `path "kv/data/anywhere" { capabilities = ["read"] }`)
	r.customer("globex").Put("/v1/security/managers/vault", object{"address": vault.Address, "role_id": roleID, "secret_id": secretID}).Want(200)
	return sealed
}

var productEvent = object{"tenant": "acme", "id": "e1", "action": "invoice.pay", "target": "7", "facts": object{"total": 100}}

func (r *recorder) addUsage() {
	backend := r.s.As(sealingToken)
	for i, meter := range []string{"ai_calls", "ai_calls", "seats"} {
		backend.Post("/service/v1/usage", object{
			"specversion": "1.0", "source": "shop", "id": fmt.Sprint(i), "type": meter, "subject": "acme",
			"time": fmt.Sprintf("2025-01-%02dT12:00:00Z", i+5), "data": object{"value": 7 + i},
		}).Want(200)
	}
	r.op.Post("/provider/v1/usage/close", object{"through": "2025-02-01", "tz": "Asia/Kolkata"}).Want(200)
	backend.Post("/service/v1/audit", productEvent).Want(200)
}

func (r *recorder) addBrandsAndWebhooks() {
	acme := r.customer("acme")
	r.op.Put("/provider/v1/branding", object{"product_name": "Pingly", "email_footer": "Pingly, Berlin"}).Want(200)
	r.op.Put(brandOf("acme"), object{
		"product_name": "Acme Insight", "custom_domain": "portal.acme.example", "login_message": "Willkommen",
		"logo_data_uri": `data:image/svg+xml;base64,PHN2ZyB4bWxucz0iaHR0cDovL3d3dy53My5vcmcvMjAwMC9zdmciIHZpZXdCb3g9IjAgMCA4IDgiPjxyZWN0IHdpZHRoPSI4IiBoZWlnaHQ9IjgiLz48L3N2Zz4=`,
	}).Want(200)
	acme.Post("/v1/domain/confirm", object{"domain": "portal.acme.example"}).Want(200)
	hook := object{"url": r.hooks, "label": "Our SIEM", "actions": []string{"never."}}
	acme.Post("/v1/webhooks/"+acme.Post("/v1/webhooks", hook).Want(201).Text("id")+"/test", nil).Want(204)
	waitUntil(r.t, "the test event is delivered", func() bool { return acme.Get("/v1/webhooks").Want(200).At("items.0.deliveries") != nil })
	r.op.Post("/provider/v1/webhooks", hook).Want(201)
}

// addGrants ends each one, as an open grant's state would change with the date.
func (r *recorder) addGrants() {
	acme := r.customer("acme")
	acme.Put("/v1/breakglass/settings", object{"approvers": 1}).Want(200)
	acme.Post("/v1/breakglass/"+r.op.grantedRead(acme, "A slow <shop>")+"/revoke", nil).Want(200)
	acme.Post(strings.TrimPrefix(r.op.askFor(acme, "No reason"), "/provider")+"/deny", nil).Want(200)
	initech := r.customer("initech")
	grant := r.op.grantedBy(initech)
	r.op.Get(grant + "/invoices?id=1").Want(200)
	r.op.Post(grant+"/revoke", nil).Want(200)
}

func (r *recorder) addSingleSignOn() {
	own := idptest.New(r.t)
	for slug, connection := range map[string]object{"acme": oidcConnection(own), "globex": {"metadata_url": own.MetadataURL}} {
		c := r.customer(slug)
		c.Email = "admin@" + slug + ".example"
		c.introduce(own)
		test := c.Put("/v1/directory/sso", connection).Want(200).Text("test_url")
		assert.Assert(r.t, is.Contains(idptest.NewBrowser(r.t, nil).Visit(test).Body, "is connected"))
	}
	r.customer("acme").Put("/v1/directory/sso", oidcConnection(own)).Want(200)
}

func (r *recorder) addPolicies() {
	acme := r.customer("acme")
	acme.Post("/v1/abac/policies", object{"permission": "test.write", "effect": "deny", "resource": object{"name": "payroll"}, "priority": 100}).Want(201)
	acme.Put("/v1/abac/rego", object{"source": "package acme\ndeny if startswith(input.resource.attributes.name, \"secret\")"}).Want(200)
}

// addMailAndCertificates uses a second server, whose mail is refused and so stays in the queue.
func (r *recorder) addMailAndCertificates() {
	t := r.t
	smtp := loopback.StartSMTP(t, loopback.SMTPConfig{Password: "p"})
	smtp.Refuse.Store(451)
	mailer := serve(t, r.central.With("TENANTSEAL_SMTP_URL=smtp://u:p@"+smtp.Addr, "TENANTSEAL_SMTP_FROM=mail@provider.example"))
	op := &operator{client: mailer.As(r.op.Token)}
	r.customer("silo").Post(strings.TrimPrefix(op.askFor(r.customer("silo"), "By mail"), "/provider")+"/deny", nil).Want(200)
	waitUntil(t, "the mail was refused", func() bool { return smtp.Refused.Load() > 0 })
	mailer.Stop()

	own, httpPort, tlsPort := loopback.NewCertificate(t, "app.example"), loopback.FreePort(t), loopback.FreePort(t)
	pebble := loopback.StartPebble(t, httpPort, tlsPort)
	s := serve(t, r.central.With(
		fmt.Sprint("TENANTSEAL_LISTEN=127.0.0.1:", tlsPort), fmt.Sprint("TENANTSEAL_HTTP_LISTEN=127.0.0.1:", httpPort),
		"TENANTSEAL_PUBLIC_URL=https://app.example", "TENANTSEAL_TLS_CERT="+own.CertPath, "TENANTSEAL_TLS_KEY="+own.KeyPath,
		"TENANTSEAL_ACME=true", "TENANTSEAL_ACME_DIRECTORY="+pebble.Directory, "TENANTSEAL_ACME_CA="+pebble.API.CertPath))
	waitUntil(t, "the domain has its certificate", func() bool {
		_, _, err := overTLS(s, "portal.acme.example", pebble.Issued)
		return err == nil
	})
	s.Stop()
}

// askEverything records the answers that every later version must give.
func (r *recorder) askEverything(sealed []string) {
	const january = "?from=2025-01-01&to=2025-02-01&tz=Asia/Kolkata&rollup=month"
	r.get("operator", "/provider/v1/", `me operators tokens webhooks license fleet branding tenants breakglass usage/closings usage/export`+january+`
		tenants/acme/quotas tenants/acme/fairness tenants/acme/governance tenants/acme/branding tenants/leaving/erase tenants/gone/attestation
		audit?limit=1000`)
	r.get("script", "/provider/v1/", "tenants/acme usage"+january+"&tenant_id=acme")
	r.get("acme", "/v1/directory/", "users groups roles bindings scopes api-keys scim-tokens scim-refusals settings sso")
	r.get("acme", "/v1/", `me abac/policies abac/rego security/keys breakglass breakglass/settings webhooks domain governance lifecycle
		usage`+january+` audit?limit=1000`)
	r.get("acme", "/", "branding")
	r.get("globex", "/v1/", "directory/sso security/managers/vault")
	r.get("initech", "/v1/", "me audit?limit=1000")
	r.get("api key", "/v1/", "me tests")
	r.get("scim", "/scim/v2/", "Users Groups")
	r.get("service", "/service/v1/", "tenants/external:2")
	r.get("", "", "/.well-known/tenantseal-key "+r.Receipts["gone"]+" "+r.Receipts["gone"]+"/attestation")
	for _, slug := range []string{"acme", "silo"} {
		r.get(slug, "/v1/", "agents tests results")
	}
	for _, value := range sealed {
		r.ask("service", "POST", "/service/v1/open", object{"tenant": "acme", "purpose": "users.token", "record": "7", "sealed": value}, 200)
	}
	r.ask("service", "POST", "/service/v1/audit", productEvent, 200)
	for _, name := range []string{"payroll", "secret plans"} {
		r.ask("acme", "POST", "/v1/tests", object{"name": name, "target": "x"}, 403)
	}
	r.ask("gone", "GET", "/v1/me", nil, 401)
	r.get("", "", r.Receipts["soylent"]+" "+r.Receipts["soylent"]+"/attestation")
	r.askAboutBilling()
	r.askAboutSupport()
	r.askAboutSignInMethods()
}

// crashWithWorkInHand leaves usage in the journal, a correction that no limit has seen yet, and errands in the region's outbox.
func (r *recorder) crashWithWorkInHand() {
	t := r.t
	waitUntil(t, "a checkpoint is signed", func() bool { return countRows(t, r.central, "audit_checkpoints") > 0 })
	lock, err := r.central.ownerConnection(t).Begin(t.Context())
	assert.NilError(t, err)
	_, err = lock.Exec(t.Context(), `SELECT FROM tenantseal.usage_allowances FOR UPDATE; LOCK tenantseal.limit_marks IN SHARE MODE`)
	assert.NilError(t, err)
	r.op.Post("/provider/v1/usage/adjustments", object{"id": "in hand", "tenant_id": "umbrella", "meter": "llm", "value": -0.5, "reason": "A refund"}).Want(200)
	_, err = lock.Exec(t.Context(), `LOCK tenantseal.outbox_receipts IN SHARE MODE; SELECT FROM tenantseal.usage_mover FOR UPDATE`)
	assert.NilError(t, err)
	for _, slug := range []string{"globex", "paris"} {
		agent := monitor{r.s.As(r.Tokens[slug+" agent"]), r.customer(slug).Get("/v1/tests").Want(200).Text("items.0.id")}
		agent.Post("/v1/results", agent.batch(3, "in hand")).Want(201)
		r.Ingested[slug] += 3
	}
	r.s.Kill()
	assert.NilError(t, lock.Rollback(t.Context()))
	waitUntil(t, "its sessions have ended", func() bool {
		return r.central.asSuperuser(t).ownerRuns(t, `SELECT FROM pg_stat_activity WHERE usename ~ '_(tenant|provider)$'`) == 0
	})
	r.central.ownerRuns(t, `UPDATE tenantseal.leases SET holder = 'a server', expires_at = now()`)
}

func (r *recorder) eraseAfterTheDump() {
	r.s = serve(r.t, r.central.Env)
	r.erase("late")
	r.customer("umbrella").Post(r.ErasedLater+"/erase", nil).Want(204)
	r.s.Stop()
}
