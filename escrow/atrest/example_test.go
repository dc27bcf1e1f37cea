package atrest_test

import (
	"context"
	"errors"
	"fmt"
	"log"
	"os"

	"github.com/keyturn/keyturn/escrow"
	"github.com/keyturn/keyturn/escrow/atrest"
	"github.com/keyturn/keyturn/escrow/disk"
)

func Example() {
	ctx := context.Background()
	dir, err := os.MkdirTemp("", "store")
	if err != nil {
		log.Fatal(err)
	}
	defer os.RemoveAll(dir)

	file, err := disk.Open(dir)
	if err != nil {
		log.Fatal(err)
	}
	defer file.Close()
	rootKey := escrow.NewKey() // keep it, away from the store
	store, err := atrest.Open(ctx, file, atrest.RootKeys{rootKey})
	if err != nil {
		log.Fatal(err)
	}
	if _, err := store.Commit(ctx, nil, []escrow.Item{{Name: "greeting", Value: []byte("hello")}}); err != nil {
		log.Fatal(err)
	}
	item, _ := store.Get(ctx, "greeting")
	fmt.Println(string(item.Value))

	_, err = atrest.Open(ctx, file, atrest.RootKeys{escrow.NewKey()})
	fmt.Println(errors.Is(err, atrest.ErrWrongRootKey))
	// Output:
	// hello
	// true
}
