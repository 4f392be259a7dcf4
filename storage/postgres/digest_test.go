package postgres

import (
	"crypto/sha256"
	"fmt"
	"testing"

	"gotest.tools/v3/assert"
)

// Databases store the digest, so a module that has not changed must keep its own.
func TestAModulesDigestIsThatOfItsQuotedScripts(t *testing.T) {
	for _, module := range withCore(nil) {
		scripts, digest, err := module.scripts()
		assert.NilError(t, err)
		assert.Equal(t, digest, fmt.Sprintf("%x", sha256.Sum256(fmt.Appendf(nil, "%q", scripts))))
	}
}
