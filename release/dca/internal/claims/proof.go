package claims

import (
	"crypto/sha256"

	"github.com/keyturn/keyturn/release/dca/internal/blob"
)

// Proofs holds the digests of one issuer's blobs, by scope.
type Proofs map[string]*Proof

// A Proof covers one entry of an issuer's keys.
//
// The form in Capsule's glossary holds one unnamed entry for each scope.
// ContentName and More are keyturn's additions, for scopes with several items
// and issuers with several keys.
type Proof struct {
	ContentName string            `json:"contentName,omitempty"`
	ContentKey  string            `json:"contentKey"`
	WrapKeys    map[string]string `json:"wrapKeys,omitempty"`
	More        []*Proof          `json:"more,omitempty"`
}

// Add files a proof under its scope.
func (p Proofs) Add(scope string, proof *Proof) {
	if first := p[scope]; first != nil {
		first.More = append(first.More, proof)
		return
	}
	p[scope] = proof
}

// Find returns the proof for that item's content key blob, or nil.
func (p Proofs) Find(scope, name, contentKey string) *Proof {
	first := p[scope]
	if first == nil {
		return nil
	}
	digest := Digest(contentKey)
	for _, proof := range append([]*Proof{first}, first.More...) {
		if proof != nil && proof.ContentKey == digest && (proof.ContentName == "" || proof.ContentName == name) {
			return proof
		}
	}
	return nil
}

// Digest hashes a blob's base64url text, not the bytes that it stands for.
func Digest(text string) string {
	sum := sha256.Sum256([]byte(text))
	return blob.Encode(sum[:])
}

// ContentKeyDigest ties a content key blob to its item's name.
func ContentKeyDigest(name, contentKey string) string { return Digest(Digest(contentKey) + name) }
