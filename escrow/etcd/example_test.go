package etcd_test

import (
	"fmt"
	"time"

	"github.com/keyturn/keyturn/escrow/etcd"
)

func ExampleOpen() {
	// Nothing is dialed until the store is used, so etcd may still be down.
	store, err := etcd.Open(etcd.Config{
		Endpoints: []string{"http://127.0.0.1:2379"},
		Prefix:    "/keyturn/staging",
		History:   5 * time.Minute,
	})
	if err != nil {
		panic(err)
	}
	defer store.Close()
	fmt.Println(store.Limits().Items, "records a commit")
	// Output: 126 records a commit
}
