package keyset

import (
	"encoding/binary"
	"encoding/json"
	"fmt"
	"regexp"
	"slices"
	"sort"
	"time"

	"github.com/keyturn/keyturn/actors"
	"github.com/keyturn/keyturn/escrow"
	"github.com/keyturn/keyturn/internal/fault"
	"github.com/keyturn/keyturn/release"
	"github.com/keyturn/keyturn/release/api"
)

// Registering an event reads the schedule and writes its keyset's use record. Changing the schedule
// reads that record. So if the two race, on any nodes, their transactions conflict and one runs again.
const (
	scheduleName = "keyset-schedule/all"
	usePrefix    = "keyset-use/" // holds the latest created_at under a keyset

	firstKeyset = "initial"
	maxKeysets  = 8000 // so that the schedule fits one write to etcd
)

// A slot is one keyset on the schedule: active from the Unix time From, with its material under Ref.
type slot struct {
	ID   string `json:"id"`
	From int64  `json:"from"`
	Ref  string `json:"ref"`
}

// A schedule is ordered by From. It is cached and shared, so copy it before changing it.
type schedule []slot

type storedSchedule struct {
	Format int      `json:"format"`
	Slots  schedule `json:"slots"`
}

// at returns the index of the keyset for time t, or -1.
func (s schedule) at(t int64) int {
	return sort.Search(len(s), func(i int) bool { return s[i].From > t }) - 1
}

func (s schedule) index(id string) int {
	return slices.IndexFunc(s, func(other slot) bool { return other.ID == id })
}

// readSchedule returns the schedule. If none is stored yet, that is one keyset with no material.
func (l *lane) readSchedule(table escrow.Reader) (schedule, error) {
	record := table.Get(scheduleName)
	if record == nil {
		return schedule{{ID: firstKeyset}}, nil
	}
	if cached, ok := l.schedules.GetIfPresent(record); ok {
		return cached, nil
	}
	var stored storedSchedule
	if json.Unmarshal(record.Value(), &stored) != nil || stored.Format != storedFormat {
		return nil, errDamaged
	}
	l.schedules.Set(record, stored.Slots)
	return stored.Slots, nil
}

// openSchedule is readSchedule for writers: it stores the first keyset if need be. That waits for
// the lane's first write so that a new store has no schedule that would replace the one in a backup.
func (l *lane) openSchedule(tx *escrow.Tx) (s schedule, err error) {
	if tx.Get(scheduleName) != nil {
		return l.readSchedule(tx)
	}
	s = schedule{{ID: firstKeyset}}
	if s[0].Ref, err = l.saveMaterial(tx, firstKeyset, "", ""); err != nil {
		return nil, err
	}
	return s, saveSchedule(tx, s)
}

func saveSchedule(tx *escrow.Tx, s schedule) error {
	encoded, err := json.Marshal(storedSchedule{storedFormat, s})
	tx.Put(scheduleName, encoded)
	return err
}

// latestUse returns the latest created_at registered under a keyset, or -1.
func latestUse(table escrow.Reader, ref string) int64 {
	if value := table.Get(usePrefix + ref).Value(); len(value) == 8 {
		return int64(binary.BigEndian.Uint64(value))
	}
	return -1
}

func markUse(tx *escrow.Tx, ref string, createdAt int64) {
	if createdAt > latestUse(tx, ref) {
		tx.Put(usePrefix+ref, binary.BigEndian.AppendUint64(nil, uint64(createdAt)))
	}
}

// checkAdd returns the reason why a keyset cannot be added, or nil.
func (s schedule) checkAdd(table escrow.Reader, id string, from int64) error {
	if s.index(id) >= 0 {
		return fault.Conflict("there is already a keyset %q", id)
	}
	if len(s) >= maxKeysets {
		return fault.Conflict("the schedule is at its limit of %d keysets", maxKeysets)
	}
	before := s.at(from)
	if before < 0 {
		return nil
	}
	if s[before].From == from {
		return fault.Conflict("the keyset %q is already active from %d", s[before].ID, from)
	}
	if latest := latestUse(table, s[before].Ref); latest >= from {
		return fault.Conflict("it would take over an event created at %d from the keyset %q: start it at %d or later",
			latest, s[before].ID, latest+1)
	}
	return nil
}

// add puts a keyset that has passed checkAdd on the schedule.
func (l *lane) add(change *actors.Change, s schedule, added slot, keyVar, saltVar string) (_ schedule, err error) {
	if added.Ref, err = l.saveMaterial(change.Tx, added.ID, keyVar, saltVar); err != nil {
		return nil, fault.BadRequest("%v", err)
	}
	change.Note(actors.Event{Action: "keyset.add", Detail: fmt.Sprintf("%s from %d", added.ID, added.From)})
	s = slices.Insert(slices.Clone(s), s.at(added.From)+1, added)
	return s, saveSchedule(change.Tx, s)
}

// rotate starts the keyset for the period of createdAt, unless the period is over or has a keyset.
func (l *lane) rotate(change *actors.Change, s schedule, createdAt int64) (schedule, error) {
	period := int64(l.Rotate / time.Second)
	if period == 0 {
		return s, nil
	}
	from := createdAt - createdAt%period
	id := "auto-" + time.Unix(from, 0).UTC().Format("20060102T150405Z")
	active := s.at(createdAt)
	due := from+period > change.Now().Unix() && (active < 0 || s[active].From < from)
	if free := due && s.checkAdd(change, id, from) == nil; !free {
		if due && len(s) >= maxKeysets {
			l.Logger.Warn("keysets no longer rotate: the schedule is full")
		}
		return s, nil
	}
	return l.add(change, s, slot{ID: id, From: from}, "", "")
}

var keysetID = regexp.MustCompile(`^[A-Za-z0-9][\w.:-]{0,63}$`)

func (l *lane) addKeyset(call *release.Call) error {
	var body api.NewKeyset
	if err := call.Bind(&body); err != nil {
		return err
	}
	if !keysetID.MatchString(body.KeysetID) {
		return fault.BadRequest("keyset_id must be 1 to 64 letters, digits and the marks _ . : - " +
			"and start with a letter or digit")
	}
	if body.ActiveFrom != nil {
		if err := checkSeconds("active_from", *body.ActiveFrom); err != nil {
			return err
		}
	}
	var answer api.Keyset
	err := l.runtime.Update(call.Context(), call.Act(), func(change *actors.Change) error {
		s, err := l.openSchedule(change.Tx)
		if err != nil {
			return err
		}
		from := change.Now().Unix()
		if body.ActiveFrom != nil {
			from = *body.ActiveFrom
		} else {
			// By default, start at the first second from now on that no keyset starts at and no event uses.
			for i := s.at(from); i >= 0 && i < len(s) && s[i].From <= from; i++ {
				from = max(from, s[i].From+1, latestUse(change, s[i].Ref)+1)
			}
		}
		if err := s.checkAdd(change, body.KeysetID, from); err != nil {
			return err
		}
		s, err = l.add(change, s, slot{ID: body.KeysetID, From: from}, body.KeyBinding, body.SaltBinding)
		if err != nil {
			return err
		}
		answer, err = l.describe(change, s[s.at(from)])
		return err
	})
	if err != nil {
		return err
	}
	return call.Reply(answer)
}

func (l *lane) removeKeyset(call *release.Call) error {
	act := call.Act()
	act.Detail = call.Param("id")
	var answer api.Deleted
	err := l.runtime.Update(call.Context(), act, func(change *actors.Change) error {
		s, err := l.readSchedule(change)
		i := s.index(act.Detail)
		if answer.Deleted = 0; err != nil || i < 0 {
			return err
		}
		if latestUse(change, s[i].Ref) >= 0 {
			return fault.Conflict("events are registered under the keyset %q", s[i].ID)
		}
		answer.Deleted = 1
		return saveSchedule(change.Tx, slices.Delete(slices.Clone(s), i, i+1))
	})
	if err != nil {
		return err
	}
	return call.Reply(answer)
}

func (l *lane) listKeysets(call *release.Call) error {
	table, err := l.runtime.Read(call.Context(), call.Act())
	if err != nil {
		return err
	}
	s, err := l.readSchedule(table)
	if err != nil {
		return err
	}
	answer := api.KeysetSchedule{Keysets: make([]api.Keyset, len(s))}
	for i := range s {
		if answer.Keysets[i], err = l.describe(table, s[i]); err != nil {
			return err
		}
	}
	return call.Reply(answer)
}

func (l *lane) describe(table escrow.Reader, s slot) (api.Keyset, error) {
	described := api.Keyset{KeysetID: s.ID, ActiveFrom: s.From, InUse: latestUse(table, s.Ref) >= 0}
	if s.Ref == "" {
		return described, nil
	}
	m, err := l.loadMaterial(table, s.Ref)
	if err != nil {
		return described, err
	}
	described.KeyBinding, described.SaltBinding = m.stored.Key.Binding, m.stored.Salt.Binding
	if m.problem != nil {
		described.Problem = m.problem.Error()
	}
	return described, nil
}
