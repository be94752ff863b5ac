package freshpgx_test

import (
	"context"
	"fmt"
	"log"
	"time"

	"github.com/freshd/freshd/client/fresh"
	"github.com/freshd/freshd/client/freshpgx"
)

func Example() {
	ctx := context.Background()
	shard, err := fresh.Follow(fresh.Options{Daemons: []string{"freshd0:9479", "freshd1:9479"}, Shard: "orders"})
	check(err)
	defer shard.Close()
	db, err := freshpgx.Open(ctx, shard, "postgres://app@/shop?sslmode=verify-full&pool_max_conns=10")
	check(err)
	defer db.Close()

	user := fresh.WithSession(ctx, &fresh.Session{})
	_, err = db.Primary.Exec(user, "INSERT INTO orders (item) VALUES ($1)", "tea")
	check(err)

	var orders, stock int
	check(db.Replicas.QueryRow(user, "SELECT count(*) FROM orders").Scan(&orders)) // it counts the tea
	check(db.Replicas.QueryRow(fresh.Within(ctx, 250*time.Millisecond), "SELECT stock FROM items WHERE name = $1", "tea").Scan(&stock))

	for _, count := range db.Reads() {
		fmt.Println(count.Server, count.Cause, count.Reads)
	}
}

func check(err error) {
	if err != nil {
		log.Fatal(err)
	}
}
