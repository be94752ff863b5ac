package suite

import (
	"context"
	"database/sql"
	"errors"
	"slices"
	"testing"
	"time"

	"github.com/jmoiron/sqlx"
	"gorm.io/driver/mysql"
	"gorm.io/driver/postgres"
	"gorm.io/gorm"
	"gorm.io/gorm/logger"

	"github.com/freshd/freshd/client/fresh"
	"github.com/freshd/freshd/client/freshsql"
	"github.com/freshd/freshd/internal/testbed"
	"github.com/freshd/freshd/internal/testbed/apptest"
)

// allTerms returns a context for each way of reading.
func allTerms(t *testing.T) []context.Context {
	ctx := t.Context()
	return []context.Context{ctx, fresh.Within(ctx, 0), fresh.WithSession(ctx, &fresh.Session{}), fresh.Newest(ctx)}
}

type order struct {
	ID     uint
	Item   string
	Note   *string
	Placed time.Time
}

func TestOnMariaDB(t *testing.T) {
	t.Parallel()
	store := testbed.NewMariaDB(t)
	store.Exec(store.Nodes()[0], "GRANT ALL ON app.* TO app")
	runsLibraries(t, newRig(t, store, 1), "mysql", apptest.MySQLDSN+"?parseTime=true")
}

// runsLibraries uses GORM and sqlx as their own manuals do.
func runsLibraries(t *testing.T, r *rig, driver, dsn string) {
	db, err := freshsql.Open(t.Context(), r.shard, driver, dsn)
	testbed.Check(t, err)
	defer db.Close()
	orm := func(side *sql.DB) *gorm.DB {
		dialector := postgres.New(postgres.Config{Conn: side})
		if driver == "mysql" {
			dialector = mysql.New(mysql.Config{Conn: side})
		}
		opened, err := gorm.Open(dialector, &gorm.Config{Logger: logger.Discard, PrepareStmt: side == db.Replicas})
		testbed.Check(t, err)
		return opened
	}
	primary, replicas, x := orm(db.Primary), orm(db.Replicas), sqlx.NewDb(db.Replicas, driver)

	ctx := fresh.WithSession(t.Context(), &fresh.Session{})
	testbed.Check(t, primary.WithContext(ctx).AutoMigrate(&order{}))
	placed := time.Date(2026, 1, 2, 3, 4, 5, 0, time.UTC)
	for count := 1; count <= 30; count++ {
		made := order{Item: "tea", Placed: placed}
		testbed.Check(t, primary.WithContext(ctx).Create(&made).Error)
		var got order
		testbed.Check(t, replicas.WithContext(ctx).First(&got, made.ID).Error)
		var all []order
		testbed.Check(t, x.SelectContext(ctx, &all, x.Rebind("SELECT * FROM orders WHERE item = ? AND placed = ?"), sql.NullString{String: "tea", Valid: true}, placed))
		if got.Item != "tea" || got.Note != nil || !got.Placed.Equal(placed) || len(all) != count {
			t.Fatalf("GORM read %+v, and sqlx %d rows of %d", got, len(all), count)
		}
	}
	r.write(t.Context(), r.apps[0])
	r.awaitValue(r.Nodes()[1:]...) // and so the table
	for _, ctx := range allTerms(t) {
		ormErr, xErr := replicas.WithContext(ctx).First(&order{}, 999).Error, x.GetContext(ctx, &order{}, "SELECT * FROM orders WHERE id = 999")
		if !errors.Is(ormErr, gorm.ErrRecordNotFound) || !errors.Is(xErr, sql.ErrNoRows) {
			t.Errorf("no row gave %v and %v", ormErr, xErr)
		}
	}
	if !slices.ContainsFunc(db.Reads(), func(c fresh.Count) bool { return !c.Primary }) {
		t.Errorf("no read went to a replica: %v", db.Reads())
	}
}
