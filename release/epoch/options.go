package epoch

import (
	"cmp"
	"errors"
	"fmt"
	"log/slog"
	"math"
	"net"
	"strconv"
	"time"

	"github.com/keyturn/keyturn/release/epoch/internal/protocol"
)

const (
	defaultEpoch        = 5 * time.Minute
	defaultLeaseTTL     = 30 * 24 * time.Hour
	defaultLeaseBlobs   = 500
	defaultLeaseDevices = 5

	maxLeaseTTL = 3650 * 24 * time.Hour
	// A user's devices share one record, which this keeps small.
	maxLeaseDevices = 1000
)

// ErrInvalidOptions means that a field of [Options] is out of range.
var ErrInvalidOptions = errors.New("invalid setting")

// Options configure the lane: pass them to the AddLane method of a release.Server. All are optional.
type Options struct {
	// Listen is a UDP address. Without one, only the HTTP routes are served.
	Listen string
	// Advertise replaces the listener's address in the handshake document.
	Advertise string
	// Epoch is whole seconds, and 5 minutes by default.
	Epoch time.Duration
	// StreamsPerUser limits one user's key streams on this node; 0 is no limit.
	StreamsPerUser int

	// LeaseTTL is a lease's default and longest life: 30 days by default.
	LeaseTTL time.Duration
	// LeasePlays is a lease's default and highest play count; 0 is no limit.
	LeasePlays int
	// LeaseBlobs is the most blobs in a lease: 500 by default, 1,000 at most.
	LeaseBlobs int
	// LeaseDevices is the most devices that a user may have: 5 by default.
	LeaseDevices int

	// Logger is the server's by default.
	Logger *slog.Logger
}

// complete fills in the defaults, and checks the result.
func (o *Options) complete() error {
	o.Epoch, o.LeaseTTL = cmp.Or(o.Epoch, defaultEpoch), cmp.Or(o.LeaseTTL, defaultLeaseTTL)
	o.LeaseBlobs, o.LeaseDevices = cmp.Or(o.LeaseBlobs, defaultLeaseBlobs), cmp.Or(o.LeaseDevices, defaultLeaseDevices)
	var problem string
	switch {
	case o.Listen != "" && portOf(o.Listen) < 0:
		problem = fmt.Sprintf("the QUIC address %q is not HOST:PORT", o.Listen)
	case o.Advertise != "" && portOf(o.Advertise) < 1:
		problem = fmt.Sprintf("the advertised QUIC address %q is not HOST:PORT", o.Advertise)
	case o.Advertise != "" && o.Listen == "":
		problem = "a QUIC address is advertised, but none is listened on"
	case o.Epoch < time.Second || o.Epoch%time.Second != 0:
		problem = "an epoch must be a whole number of seconds"
	case o.StreamsPerUser < 0:
		problem = "the limit on streams cannot be negative"
	case o.LeaseTTL < time.Second || o.LeaseTTL > maxLeaseTTL:
		problem = "a lease's life must be from 1 second to 3650 days"
	case o.LeasePlays < 0 || o.LeasePlays > math.MaxInt32:
		problem = fmt.Sprintf("a lease's play count must be from 0 to %d", math.MaxInt32)
	case o.LeaseBlobs < 1 || o.LeaseBlobs > protocol.MaxLeaseBlobs:
		problem = fmt.Sprintf("the limit on blobs in a lease must be from 1 to %d", protocol.MaxLeaseBlobs)
	case o.LeaseDevices < 1 || o.LeaseDevices > maxLeaseDevices:
		problem = fmt.Sprintf("the limit on devices must be from 1 to %d", maxLeaseDevices)
	default:
		return nil
	}
	return fmt.Errorf("%w: %s", ErrInvalidOptions, problem)
}

// portOf returns -1 unless address is a host, which may be empty, and a port.
func portOf(address string) int {
	_, text, _ := net.SplitHostPort(address)
	port, err := strconv.ParseUint(text, 10, 16)
	if err != nil {
		return -1
	}
	return int(port)
}
