package actors_test

import (
	"context"
	"fmt"

	"github.com/keyturn/keyturn/actors"
	"github.com/keyturn/keyturn/escrow/seal"
)

func Example() {
	ctx, runtime := context.Background(), actors.New()
	defer runtime.Close()

	minted, _ := runtime.KeyFunc("shop")(ctx, []string{"vfs.sqlite"})
	id := minted[0].ID
	envelope := seal.Seal(minted[0].Key, id, []byte("rows"))

	key, _ := runtime.Get(ctx, id)
	plaintext, _ := seal.Open(key, id, envelope)
	fmt.Println(id, string(plaintext))

	_ = runtime.Delete(ctx, id)
	_, err := runtime.Get(ctx, id)
	fmt.Println(err)
	// Output:
	// shop:dmZzLnNxbGl0ZQ rows
	// no such key
}
