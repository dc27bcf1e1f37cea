package bundle_test

import (
	"bytes"
	"context"
	"fmt"
	"log"
	"testing/fstest"

	"github.com/keyturn/keyturn/escrow/bundle"
)

func Example() {
	ctx := context.Background()
	keys := newKeyring() // stands for an escrow, in process or over HTTP
	folder := fstest.MapFS{
		"index.html": {Data: []byte("<h1>Shop</h1>")},
		"prices.csv": {Data: []byte("tea,2.50")},
	}

	var file bytes.Buffer
	opts := bundle.SealOptions{ID: "shop", Gate: []string{"*.csv"}}
	if _, err := bundle.Seal(ctx, &file, folder, keys.newKeys, opts); err != nil {
		log.Fatal(err)
	}

	b, err := bundle.Read(bytes.NewReader(file.Bytes()), int64(file.Len()))
	if err != nil {
		log.Fatal(err)
	}
	defer b.Close()
	for _, entry := range b.Entries {
		content, _ := b.ReadFile(ctx, entry.Path, keys)
		fmt.Printf("%s [%s] %s\n", entry.Path, entry.KeyID, content)
	}

	clear(keys.keys) // revoke
	_, err = b.ReadFile(ctx, "prices.csv", keys)
	fmt.Println(err)
	// Output:
	// index.html [] <h1>Shop</h1>
	// prices.csv [shop:cHJpY2VzLmNzdg] tea,2.50
	// "prices.csv": no such key
}
