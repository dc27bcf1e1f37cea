package console

import (
	"context"
	"time"

	"github.com/keyturn/keyturn/escrow"
	"github.com/keyturn/keyturn/internal/version"
	"github.com/keyturn/keyturn/posture"
	"github.com/keyturn/keyturn/release"
)

const clusterTimeout = 2 * time.Second

type status struct {
	Caller  posture.Identity `json:"caller"`
	Version string           `json:"version"`
	// Keys are those of the caller's tenant, or for the operator all.
	Keys int `json:"keys"`
	// Store is "memory", "disk" or "etcd".
	Store string `json:"store"`
	Ready bool   `json:"ready"`
	// Problem says why the server is not ready.
	Problem string         `json:"problem,omitempty"`
	Cluster *clusterHealth `json:"cluster,omitempty"`
}

// clusterHealth is the outcome of one linearizable read, which needs a quorum.
type clusterHealth struct {
	Quorum bool    `json:"quorum"`
	ReadMS float64 `json:"read_ms"`
}

func (a *admin) status(call *release.Call) error {
	answer := status{Caller: call.Caller.Identity, Version: version.String(), Store: "disk", Ready: true}
	// The operator's standing never changes, so it need not wait for a store
	// that may be the very thing that is wrong.
	if call.Caller.Role == posture.Operator {
		answer.Keys = a.runtime.Stats().Keys
	} else {
		counted, err := a.summary(call)
		if err != nil {
			return err
		}
		answer.Keys = counted.held[call.Caller.TenantID]
	}
	if err := a.runtime.Ready(call.Context()); err != nil {
		_, told := release.DescribeError(err)
		answer.Ready, answer.Problem = false, told.Message
	}
	if shared, ok := a.store.(escrow.SharedStore); ok {
		answer.Store, answer.Cluster = "etcd", probe(call.Context(), shared)
	} else if a.store == nil {
		answer.Store = "memory"
	}
	return call.Reply(answer)
}

func probe(ctx context.Context, store escrow.SharedStore) *clusterHealth {
	ctx, cancel := context.WithTimeout(ctx, clusterTimeout)
	defer cancel()
	started := time.Now()
	_, err := store.Head(ctx)
	return &clusterHealth{Quorum: err == nil, ReadMS: float64(time.Since(started).Microseconds()) / 1000}
}
