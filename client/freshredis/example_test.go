package freshredis_test

import (
	"context"
	"fmt"
	"log"

	"github.com/freshd/freshd/client/fresh"
	"github.com/freshd/freshd/client/freshredis"
)

func Example() {
	ctx := context.Background()
	shard, err := fresh.Follow(fresh.Options{Daemons: []string{"freshd0:9479", "freshd1:9479"}, Shard: "orders"})
	check(err)
	defer shard.Close()
	db, err := freshredis.Open(ctx, shard, "rediss://app:password@/0?pool_size=10")
	check(err)
	defer db.Close()

	user := fresh.WithSession(ctx, &fresh.Session{})
	check(db.Primary.Set(user, "basket:7", "tea", 0).Err())
	fmt.Println(db.Replicas.Get(user, "basket:7").Val()) // tea
	fmt.Println(db.Replicas.Get(fresh.Newest(ctx), "stock:tea").Val())

	for _, count := range db.Reads() {
		fmt.Println(count.Server, count.Cause, count.Reads)
	}
}

func check(err error) {
	if err != nil {
		log.Fatal(err)
	}
}
