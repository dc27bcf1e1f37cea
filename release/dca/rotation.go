package dca

import (
	"fmt"
	"time"
)

const (
	defaultRotation = time.Hour
	minRotation     = 30 * time.Second
	maxRotation     = 30 * 24 * time.Hour
)

func checkRotation(length time.Duration) error {
	if length < minRotation || length > maxRotation || length%time.Second != 0 {
		return fmt.Errorf("the rotation is %v, and must be whole seconds from 30s to 30 days", length)
	}
	return nil
}

// windows returns the kids of the window that holds now and of the next one.
// Windows are aligned to the Unix epoch, which time.Truncate's are not.
func windows(now time.Time, length time.Duration) []string {
	layout := "060102T15"
	switch {
	case length%time.Minute != 0:
		layout += "0405"
	case length%time.Hour != 0:
		layout += "04"
	}
	seconds := int64(length / time.Second)
	start := time.Unix(now.Unix()-now.Unix()%seconds, 0).UTC()
	return []string{start.Format(layout), start.Add(length).Format(layout)}
}
