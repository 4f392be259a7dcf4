package ui

import (
	"encoding/base64"
	"html/template"

	"github.com/pquerna/otp"
	"rsc.io/qr"
)

// QRCode returns the source of an image that an authenticator app can scan. It has a light margin, also on a dark page.
// The key's own Image would take over twenty times as long, which a flood of one page turns on the neighbours.
func QRCode(key *otp.Key) (template.URL, error) {
	code, err := qr.Encode(key.URL(), qr.M)
	if err != nil {
		return "", err
	}
	return template.URL("data:image/png;base64," + base64.StdEncoding.EncodeToString(code.PNG())), nil
}
