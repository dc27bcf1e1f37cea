package epoch

import (
	"context"
	"crypto/ed25519"
	"errors"

	"github.com/keyturn/keyturn/actors"
	"github.com/keyturn/keyturn/escrow"
	"github.com/keyturn/keyturn/posture"
	"github.com/keyturn/keyturn/release"
)

const (
	// The value is format(1) ‖ an Ed25519 seed.
	nodeKeyRecord = "epoch/node-key"
	nodeKeyFormat = 1
	// The root is never stored. Each new version of this empty record orders
	// every node to draw another.
	rootOrderRecord = "epoch/root-order"
)

var errNodeKeyDamaged = errors.New("the stored node key is damaged, or was written by a newer keyturn")

func ownAct(action string) actors.Act {
	return actors.Act{Caller: actors.Self(), Role: posture.Operator, Action: action, Lane: laneName}
}

// loadNodeKey returns the key that the first node to start has made.
func (l *Lane) loadNodeKey(ctx context.Context) (ed25519.PrivateKey, error) {
	table, err := l.runtime.Read(ctx, ownAct("epoch.node_key.read"))
	if err != nil {
		return nil, err
	}
	stored := table.Get(nodeKeyRecord)
	if stored == nil {
		var written *escrow.Record
		err := l.runtime.Update(ctx, ownAct("epoch.node_key.create"), func(change *actors.Change) error {
			if change.Get(nodeKeyRecord) == nil {
				seed := escrow.NewKey()
				change.Put(nodeKeyRecord, append([]byte{nodeKeyFormat}, seed[:]...))
			}
			written = change.Get(nodeKeyRecord)
			return nil
		})
		if err != nil {
			return nil, err
		}
		stored = written
	}
	value := stored.Value()
	if len(value) != 1+ed25519.SeedSize || value[0] != nodeKeyFormat {
		return nil, errNodeKeyDamaged
	}
	return ed25519.NewKeyFromSeed(value[1:]), nil
}

// replaceRoot answers once this node's subscribers have been sent new keys.
// Other nodes follow within a tick.
func (l *Lane) replaceRoot(call *release.Call) error {
	err := l.runtime.Update(call.Context(), call.Act(), func(change *actors.Change) error {
		change.Put(rootOrderRecord, nil)
		return nil
	})
	if err == nil {
		err = l.followRootOrder(call.Context())
	}
	if err != nil {
		return err
	}
	return call.Reply(nil)
}

func (l *Lane) followRootOrder(ctx context.Context) error {
	table, err := l.runtime.Read(ctx, ownAct("epoch.root.read"))
	if err != nil {
		return err
	}
	l.rootOrderMu.Lock()
	defer l.rootOrderMu.Unlock()
	if version := table.Get(rootOrderRecord).Version(); version > l.rootOrder {
		l.rootOrder = version
		l.ratchet.Replace()
		l.refreshAll()
	}
	return nil
}
