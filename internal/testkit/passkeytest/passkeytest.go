// Package passkeytest is an authenticator in software, for tests that need no browser.
// For a real one, see browsertest's AddAuthenticator.
package passkeytest

import (
	"crypto/ed25519"
	"crypto/rand"
	"crypto/sha256"
	"encoding/binary"
	"encoding/json"
	"slices"
	"testing"

	"github.com/go-webauthn/webauthn/protocol"
	"github.com/go-webauthn/webauthn/protocol/webauthncbor"
	"github.com/go-webauthn/webauthn/protocol/webauthncose"
	"gotest.tools/v3/assert"
)

// Device holds one passkey, and answers as a browser would. A copy of it is a cloned passkey.
type Device struct {
	// Origin is the page that the browser says it is on.
	Origin string
	// Synced passkeys keep no counter.
	Synced bool
	// Unverified leaves out the PIN or fingerprint.
	Unverified bool
	// Handle is the user that the passkey was made for.
	Handle []byte
	// ID and Key are the passkey itself. A synced device can be saved as JSON.
	ID  []byte
	Key ed25519.PrivateKey

	count uint32
}

type encoded = protocol.URLEncodedBase64

type response struct {
	ClientData        encoded `json:"clientDataJSON"`
	Attestation       encoded `json:"attestationObject,omitempty"`
	AuthenticatorData encoded `json:"authenticatorData,omitempty"`
	Signature         encoded `json:"signature,omitempty"`
	UserHandle        encoded `json:"userHandle,omitempty"`
}

type options struct {
	Challenge string
	RPID      string
	RP        struct{ ID string }
	User      struct{ ID encoded }
}

// Register makes the passkey that the options, as JSON, ask for.
func (d *Device) Register(t testing.TB, optionsJSON string) string {
	t.Helper()
	_, private, err := ed25519.GenerateKey(nil)
	assert.NilError(t, err)
	d.ID, d.Key = []byte(rand.Text()), private
	return d.RegisterAgain(t, optionsJSON)
}

// RegisterAgain offers the passkey that d has. Nothing in it is signed, so anyone who knows the public key can do the same.
func (d *Device) RegisterAgain(t testing.TB, optionsJSON string) string {
	t.Helper()
	var o options
	assert.NilError(t, json.Unmarshal([]byte(optionsJSON), &o))
	d.Handle = o.User.ID
	const ed25519Curve = 6
	key, err := webauthncbor.Marshal(struct {
		Type      int    `cbor:"1,keyasint"`
		Algorithm int    `cbor:"3,keyasint"`
		Curve     int    `cbor:"-1,keyasint"`
		X         []byte `cbor:"-2,keyasint"`
	}{int(webauthncose.OctetKey), int(webauthncose.AlgEdDSA), ed25519Curve, d.Key.Public().(ed25519.PublicKey)})
	assert.NilError(t, err)
	model := make([]byte, 16)
	attestation, err := webauthncbor.Marshal(struct {
		Format    string   `cbor:"fmt"`
		Statement struct{} `cbor:"attStmt"`
		Data      []byte   `cbor:"authData"`
	}{Format: "none", Data: slices.Concat(d.data(o.RP.ID, protocol.FlagAttestedCredentialData), model, []byte{0, byte(len(d.ID))}, d.ID, key)})
	assert.NilError(t, err)
	return d.answer(t, response{ClientData: d.clientData(t, protocol.CreateCeremony, o), Attestation: attestation})
}

// SignIn answers the options, as JSON, with the passkey.
func (d *Device) SignIn(t testing.TB, optionsJSON string) string {
	t.Helper()
	var o options
	assert.NilError(t, json.Unmarshal([]byte(optionsJSON), &o))
	client, data := d.clientData(t, protocol.AssertCeremony, o), d.data(o.RPID, 0)
	digest := sha256.Sum256(client)
	return d.answer(t, response{ClientData: client, AuthenticatorData: data, Signature: ed25519.Sign(d.Key, slices.Concat(data, digest[:])), UserHandle: d.Handle})
}

func (d *Device) data(host string, flags protocol.AuthenticatorFlags) []byte {
	if flags |= protocol.FlagUserPresent; !d.Unverified {
		flags |= protocol.FlagUserVerified
	}
	if d.Synced {
		flags |= protocol.FlagBackupEligible | protocol.FlagBackupState
	} else {
		d.count++
	}
	digest := sha256.Sum256([]byte(host))
	return binary.BigEndian.AppendUint32(append(digest[:], byte(flags)), d.count)
}

func (d *Device) clientData(t testing.TB, ceremony protocol.CeremonyType, o options) []byte {
	text, err := json.Marshal(protocol.CollectedClientData{Type: ceremony, Challenge: o.Challenge, Origin: d.Origin})
	assert.NilError(t, err)
	return text
}

func (d *Device) answer(t testing.TB, r response) string {
	text, err := json.Marshal(struct {
		ID       encoded  `json:"id"`
		RawID    encoded  `json:"rawId"`
		Type     string   `json:"type"`
		Response response `json:"response"`
	}{d.ID, d.ID, "public-key", r})
	assert.NilError(t, err)
	return string(text)
}
