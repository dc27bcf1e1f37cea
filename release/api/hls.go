package api

import "time"

// MaxHLSPlaylists is how many playlists a film may have.
const MaxHLSPlaylists = 1000

// An HLSFilm is the body of POST /hls/films.
type HLSFilm struct {
	// Edition is the prefix of the film's keys, which must be in escrow already.
	Edition string `json:"edition"`
	// BaseURL is where players get the segments. The server never fetches from it.
	BaseURL string `json:"base_url"`
	// Playlists has the text of each sealed playlist by its path, and Main is the path of the one to play.
	Playlists map[string]string `json:"playlists"`
	Main      string            `json:"main"`
}

// HLSTicketRequest is the body of POST /hls/tickets.
type HLSTicketRequest struct {
	// Workbook stands for its latest edition that has a film.
	Workbook string `json:"workbook"`
	// Playlist is by default the film's main one.
	Playlist string `json:"playlist,omitempty"`
	// TTL is a length such as "3h". The default is 6 hours, and the limit 7 days.
	TTL string `json:"ttl,omitempty"`
}

// An HLSTicket lets a player that sends no header play one edition as the caller.
type HLSTicket struct {
	// Path, after the server's address, is the playlist's URL. It holds the ticket.
	Path    string `json:"path"`
	Edition string `json:"edition"`
	// ExpiresAt is after the TTL, or when the caller's token expires if that is sooner.
	ExpiresAt time.Time `json:"expires_at"`
}
