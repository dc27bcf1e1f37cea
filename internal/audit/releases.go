package audit

import (
	"bytes"
	"cmp"
	"context"
	"encoding/json"
	"time"

	"github.com/keyturn/keyturn/actors"
	"github.com/keyturn/keyturn/posture"
)

// Releases visits, oldest first, every release that the log holds of a key that viewer manages and
// whose id starts with prefix. It returns the time of the log's oldest line. It does not verify the chain.
func (l *Log) Releases(
	ctx context.Context, viewer posture.Identity, prefix string, visit func(*actors.Event),
) (since time.Time, err error) {
	l.main.flushForReading(ctx)

	// A line about any other key is not parsed, as in Recent.
	keyField := appendEscaped([]byte(`,"key_id":"`), prefix)
	err = l.main.sink.eachLine(func(line []byte) bool {
		matches := bytes.Contains(line, keyField)
		if !matches && !since.IsZero() {
			return ctx.Err() == nil
		}
		var e actors.Event
		if json.Unmarshal(line, &e) == nil && e.Action != actionOpen {
			if since.IsZero() {
				since = e.Time
			}
			if matches && isRelease(&e) && e.Outcome == actors.Done && viewer.Manages(e.Owner) {
				visit(&e)
			}
		}
		return ctx.Err() == nil
	})
	return since, cmp.Or(err, ctx.Err())
}
