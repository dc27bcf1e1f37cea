package keyfile

import (
	"encoding/json"
	"errors"
	"fmt"
	"slices"

	"github.com/go-jose/go-jose/v4"
)

// parseJWKs reads one JWK, or a set of them.
func parseJWKs(text string) ([]found, error) {
	var set struct{ Keys []json.RawMessage }
	if json.Unmarshal([]byte(text), &set) != nil {
		return nil, errors.New("not a JWK: the JSON is damaged or cut short")
	}
	if len(set.Keys) == 0 {
		set.Keys = append(set.Keys, json.RawMessage(text))
	}
	keys := make([]found, len(set.Keys))
	for i, member := range set.Keys {
		key, err := parseJWK(member)
		key.place = fmt.Sprint("key ", i+1)
		if err != nil && len(keys) > 1 {
			err = fmt.Errorf("%s: %w", key.place, err)
		}
		if err != nil {
			return nil, err
		}
		keys[i] = key
	}
	return keys, nil
}

func parseJWK(data []byte) (found, error) {
	var header struct{ Kty, Crv string }
	switch err := json.Unmarshal(data, &header); {
	case err != nil || header.Kty == "":
		return found{}, errors.New(`not a JWK: it has no "kty"`)
	case header.Kty == "oct":
		return found{}, errors.New("this JWK is a shared secret, not half of a key pair")
	case header.Crv != "" && !slices.Contains([]string{"Ed25519", "P-256", "P-384", "P-521"}, header.Crv):
		return found{}, fmt.Errorf("this JWK is on the curve %.12q, which is not supported", header.Crv)
	}
	var jwk jose.JSONWebKey
	if jwk.UnmarshalJSON(data) != nil {
		return found{}, errors.New("the JWK is damaged: a field is missing, is not unpadded base64url, or does not match the others")
	}
	if !jwk.IsPublic() {
		return fromPrivate(jwk.Key)
	}
	public, err := checkPublic(jwk.Key)
	return found{public: public}, err
}
