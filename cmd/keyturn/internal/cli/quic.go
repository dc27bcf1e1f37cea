package cli

import "os"

// QuietQUIC stops quic-go from printing advice on socket buffers past our logger.
// It has no other switch for that, and docs/reference/epoch.md gives the advice.
func QuietQUIC() { _ = os.Setenv("QUIC_GO_DISABLE_RECEIVE_BUFFER_WARNING", "true") }
