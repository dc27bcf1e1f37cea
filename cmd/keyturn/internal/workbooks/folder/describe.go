package folder

import (
	"io/fs"
	"os"
	"runtime"
	"sync"
)

// A describer looks up the files of each folder that is listed, while the walk goes on to
// the next. Otherwise one core would do both, and the rest wait (BenchmarkSourceTree).
type describer struct {
	folders chan listing
	workers sync.WaitGroup
}

// A listing has a folder's children, and the place on disk of each.
type listing struct {
	children []fs.DirEntry
	places   []string
}

// described takes the place of a child that has been looked up.
type described struct {
	fs.DirEntry
	info fs.FileInfo
}

func startDescriber() *describer {
	d := &describer{folders: make(chan listing, 256)}
	for range runtime.GOMAXPROCS(0) {
		d.workers.Go(func() {
			for folder := range d.folders {
				for i, place := range folder.places {
					if info, err := os.Lstat(place); err == nil { // otherwise View.Lstat meets the error
						folder.children[i] = described{folder.children[i], info}
					}
				}
			}
		})
	}
	return d
}

func (d *describer) wait() {
	close(d.folders)
	d.workers.Wait()
}
