package freshsql_test

import (
	"context"
	"fmt"
	"log"

	_ "github.com/go-sql-driver/mysql"

	"github.com/freshd/freshd/client/fresh"
	"github.com/freshd/freshd/client/freshsql"
)

func Example() {
	ctx := context.Background()
	shard, err := fresh.Follow(fresh.Options{Daemons: []string{"freshd0:9479", "freshd1:9479"}, Shard: "orders"})
	check(err)
	defer shard.Close()
	db, err := freshsql.Open(ctx, shard, "mysql", "app:password@/shop?tls=true")
	check(err)
	defer db.Close()
	db.Replicas.SetMaxIdleConns(10) // to each server

	user := fresh.WithSession(ctx, &fresh.Session{})
	_, err = db.Primary.ExecContext(user, "INSERT INTO orders (item) VALUES (?)", "tea")
	check(err)

	var orders int
	check(db.Replicas.QueryRowContext(user, "SELECT count(*) FROM orders").Scan(&orders)) // it counts the tea

	for _, count := range db.Reads() {
		fmt.Println(count.Server, count.Cause, count.Reads)
	}
}

func check(err error) {
	if err != nil {
		log.Fatal(err)
	}
}
