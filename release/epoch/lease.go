package epoch

import (
	"bytes"
	"context"
	"crypto/ed25519"
	"crypto/rand"
	"errors"
	"slices"
	"time"

	"github.com/keyturn/keyturn/actors"
	"github.com/keyturn/keyturn/bridge"
	"github.com/keyturn/keyturn/escrow"
	"github.com/keyturn/keyturn/posture"
	"github.com/keyturn/keyturn/release/epoch/blob"
	"github.com/keyturn/keyturn/release/epoch/internal/lease"
	"github.com/keyturn/keyturn/release/epoch/internal/protocol"
)

// An application is one request for a lease, on its way to being signed.
type application struct {
	lane    *Lane
	act     actors.Act
	did     string
	terms   lease.Terms
	renewal bool
}

func (c *connection) lease(ctx context.Context, s *subscription, request protocol.LeaseRequest) (protocol.Message, error) {
	caller, err := c.caller(ctx, s)
	if err != nil {
		return nil, err
	}
	a := &application{lane: c.lane, did: c.did, renewal: request.Renews != nil}
	a.act = actors.Act{Caller: caller, Role: posture.Client, Action: "lease.request", Lane: laneName}
	if a.renewal {
		a.act.Action = "lease.check_in"
	}
	if err := c.lane.runtime.Screen(ctx, a.act); err != nil {
		return nil, err
	}
	if _, err := bridge.PublicKey(c.node); err != nil || !bytes.Equal(request.Device[:], c.node) {
		return nil, protocol.WrongDevice
	}

	// In this order a refused lease takes no device's place, and a refused
	// device uses up no release.
	if a.renewal {
		err = a.readOldLease(request)
	} else {
		err = a.readRequest(ctx, request)
	}
	if err == nil {
		err = a.enrol(ctx)
	}
	if err != nil {
		return nil, err
	}
	signed, err := a.issue(ctx)
	return protocol.LeaseResponse{Lease: signed}, err
}

func (a *application) readRequest(ctx context.Context, request protocol.LeaseRequest) error {
	a.terms = lease.Terms{Device: request.Device, Seconds: request.Seconds, Plays: request.Plays}
	seen := map[blob.Hash]bool{}
	for _, hash := range request.Hashes {
		if !seen[hash] {
			seen[hash], a.terms.Hashes = true, append(a.terms.Hashes, hash)
		}
	}
	switch {
	case len(seen) == 0:
		return protocol.Malformed
	case len(seen) > a.lane.options.LeaseBlobs:
		return protocol.BlobLimit
	}

	// All or none: one refused blob must not use up releases of the others.
	ask := a.request()
	reasons, err := a.lane.runtime.Explain(ctx, ask)
	if err != nil {
		return err
	}
	refused := slices.IndexFunc(reasons, func(r posture.Reason) bool { return r != posture.Granted })
	if refused < 0 {
		return nil
	}
	ask.IDs = ask.IDs[refused : refused+1]
	if _, err := a.lane.runtime.Release(ctx, ask); err != nil { // to audit the refusal
		return err
	}
	return escrow.ErrNoSuchKey
}

func (a *application) readOldLease(request protocol.LeaseRequest) error {
	old, err := lease.Parse(request.Renews)
	switch {
	case err != nil:
		return protocol.Malformed
	case old.Device != request.Device:
		return protocol.WrongDevice
	case !ed25519.PublicKey(old.Server[:]).Equal(a.lane.nodeKey.Load().Public()),
		userOf(&a.act.Caller) != posture.User{UserID: old.User, TenantID: old.Tenant}:
		return protocol.ForeignLease
	}
	a.terms = old.Terms
	return nil
}

func (a *application) request() actors.Request {
	ids := make([]string, len(a.terms.Hashes))
	for i, hash := range a.terms.Hashes {
		ids[i] = hash.String()
	}
	return actors.Request{Caller: a.act.Caller, Lane: laneName, IDs: ids, DID: a.did, Detail: "lease"}
}

// enrol gives the device one of its user's places. A renewal needs the place
// that its lease was issued under.
func (a *application) enrol(ctx context.Context) error {
	var enrolment []byte
	user := userOf(&a.act.Caller)
	err := a.lane.runtime.Update(ctx, a.act, func(change *actors.Change) error {
		devices, err := decodeDevices(change.Get(devicesName(user)))
		if err != nil {
			return err
		}
		i := slices.IndexFunc(devices, func(d device) bool { return d.DID == a.did })
		switch {
		case a.renewal && (i < 0 || !bytes.Equal(devices[i].Enrolment, a.terms.Enrolment[:])):
			return refusal(protocol.LeaseRevoked, "device_freed")
		case i < 0 && len(devices) >= a.lane.options.LeaseDevices:
			return refusal(protocol.DeviceLimit, "too_many_devices")
		case i < 0:
			added := device{DID: a.did, Enrolment: make([]byte, len(a.terms.Enrolment)), EnrolledAt: change.Now().UTC()}
			rand.Read(added.Enrolment)
			i, devices = len(devices), append(devices, added)
		}
		devices[i].LeasedAt, enrolment = change.Now().UTC(), devices[i].Enrolment
		change.Note(actors.Event{Owner: user.TenantID, DID: a.did})
		return saveDevices(change.Tx, user, devices)
	})
	if err == nil {
		copy(a.terms.Enrolment[:], enrolment)
	}
	return err
}

func (a *application) issue(ctx context.Context) ([]byte, error) {
	answers, err := a.lane.runtime.Release(ctx, a.request())
	if err != nil {
		return nil, err
	}
	terms, options := a.terms, a.lane.options
	rand.Read(terms.ID[:])
	terms.Tenant, terms.User = a.act.Caller.TenantID, a.act.Caller.UserID
	terms.Seconds = atMost(terms.Seconds, uint32(options.LeaseTTL/time.Second))
	terms.Plays = atMost(terms.Plays, uint32(options.LeasePlays))
	terms.Issued = time.Now()
	terms.Expires = terms.Issued.Add(time.Duration(terms.Seconds) * time.Second)
	terms.Hashes = nil

	keys := make([]escrow.Key, 0, len(answers))
	defer clear(keys[:cap(keys)])
	for i := range answers {
		key, err := keyOf(&answers[i])
		if a.renewal && errors.Is(err, escrow.ErrNoSuchKey) {
			continue
		}
		if err != nil {
			return nil, err
		}
		keys, terms.Hashes = append(keys, key), append(terms.Hashes, a.terms.Hashes[i])
		if at := answers[i].Policy.ExpiresAt; !at.IsZero() && at.Before(terms.Expires) {
			terms.Expires = at
		}
	}
	if len(keys) == 0 {
		return nil, protocol.LeaseRevoked
	}
	return lease.Issue(terms, keys, *a.lane.nodeKey.Load())
}

// atMost returns the lesser of the two, where 0 stands for no bound.
func atMost(asked, limit uint32) uint32 {
	if asked == 0 || (limit != 0 && limit < asked) {
		return limit
	}
	return asked
}
