package epoch

import (
	"cmp"
	"encoding/json"
	"errors"
	"iter"
	"slices"
	"strings"
	"time"

	"github.com/keyturn/keyturn/actors"
	"github.com/keyturn/keyturn/escrow"
	"github.com/keyturn/keyturn/internal/records"
	"github.com/keyturn/keyturn/internal/records/accounts"
	"github.com/keyturn/keyturn/internal/records/listing"
	"github.com/keyturn/keyturn/posture"
	"github.com/keyturn/keyturn/release"
	"github.com/keyturn/keyturn/release/api"
	"github.com/keyturn/keyturn/release/internal/delivery"
)

// One record holds all of a user's devices, so that their limit is exact across nodes.
const (
	devicesPrefix = "devices/"
	devicesFormat = 1
	// freedOf comes before the user in the audit line of a freed device.
	freedOf = "of "
)

var errDevicesDamaged = errors.New("a user's list of devices is damaged, or was written by a newer keyturn")

type devicesRecord struct {
	Format  int      `json:"format"`
	Devices []device `json:"devices"`
}

type device struct {
	DID        string    `json:"did"`
	Enrolment  []byte    `json:"enrolment"`
	EnrolledAt time.Time `json:"enrolled_at"`
	LeasedAt   time.Time `json:"leased_at"`
}

func devicesName(user posture.User) string {
	return devicesPrefix + accounts.UserName(user.TenantID, user.UserID)
}

func decodeDevices(stored *escrow.Record) ([]device, error) {
	if !stored.Live() {
		return nil, nil
	}
	var record devicesRecord
	if json.Unmarshal(stored.Value(), &record) != nil || record.Format != devicesFormat {
		return nil, errDevicesDamaged
	}
	return record.Devices, nil
}

func saveDevices(tx *escrow.Tx, user posture.User, devices []device) error {
	encoded, err := json.Marshal(devicesRecord{Format: devicesFormat, Devices: devices})
	if err == nil {
		tx.Put(devicesName(user), encoded)
	}
	return err
}

// scanDevices yields the selected users' records that sort after the given one.
func scanDevices(table *escrow.Snapshot, users selection, after string) iter.Seq2[posture.User, *escrow.Record] {
	prefix := devicesPrefix
	if users.admin.Role != posture.Operator || users.TenantID != "" {
		prefix = devicesName(posture.User{TenantID: cmp.Or(users.TenantID, users.admin.TenantID), UserID: users.UserID})
	}
	return func(yield func(posture.User, *escrow.Record) bool) {
		for stored := range table.Scan(prefix, devicesPrefix+after) {
			var user posture.User
			user.TenantID, user.UserID = accounts.SplitUserName(strings.TrimPrefix(stored.Name(), devicesPrefix))
			if users.includes(user) && !yield(user, stored) {
				return
			}
		}
	}
}

func (l *Lane) listDevices(call *release.Call) error {
	users, err := selectUsers(call)
	page, limitErr := listing.NewPage[api.Device](call.Query("limit"))
	if err := cmp.Or(err, limitErr); err != nil {
		return err
	}
	table, err := l.runtime.Read(call.Context(), call.Act())
	if err != nil {
		return err
	}
	for user, stored := range scanDevices(table, users, call.Query("after")) {
		devices, err := decodeDevices(stored)
		if err != nil {
			return err
		}
		var items []api.Device
		for _, d := range devices {
			items = append(items, api.Device{
				DeviceID: d.DID, UserID: user.UserID, TenantID: user.TenantID,
				EnrolledAt: d.EnrolledAt, LeasedAt: d.LeasedAt,
			})
		}
		if !page.Add(strings.TrimPrefix(stored.Name(), devicesPrefix), items...) {
			break
		}
	}
	return call.Reply(api.DevicePage{Devices: page.Items, Next: page.Next})
}

func (l *Lane) freeDevice(call *release.Call) error {
	users, err := selectUsers(call)
	recipient, didErr := delivery.ParseRecipient(new(call.Param("did")))
	if err := cmp.Or(err, didErr); err != nil {
		return err
	}
	table, err := l.runtime.Read(call.Context(), call.Act())
	if err != nil {
		return err
	}
	matches := func(d device) bool { return d.DID == recipient.DID }
	var answer api.Freed
	for user, stored := range scanDevices(table, users, "") {
		devices, err := decodeDevices(stored)
		if err != nil {
			return err
		}
		if !slices.ContainsFunc(devices, matches) {
			continue
		}
		err = l.runtime.Update(call.Context(), call.Act(), func(change *actors.Change) error {
			devices, err := decodeDevices(change.Get(devicesName(user)))
			if err != nil {
				return err
			}
			change.Note(actors.Event{Owner: user.TenantID, DID: recipient.DID, Detail: freedOf + user.UserID})
			return saveDevices(change.Tx, user, slices.DeleteFunc(devices, matches))
		})
		if err != nil {
			return err
		}
		answer.Freed++
	}
	return call.Reply(answer)
}

func init() {
	records.Declare(records.RestoreRules{Replays: []records.Replay{
		{Lane: laneName, Action: "device.free", Noun: "freed device", Apply: replayFree},
	}})
}

func replayFree(tx *escrow.Tx, line records.Line) bool {
	user := posture.User{TenantID: line.Owner, UserID: strings.TrimPrefix(line.Detail, freedOf)}
	devices, _ := decodeDevices(tx.Get(devicesName(user))) // a damaged list already refuses every lease
	left := slices.DeleteFunc(devices, func(d device) bool { return d.DID == line.DID })
	return len(left) < len(devices) && saveDevices(tx, user, left) == nil
}
