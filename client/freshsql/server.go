package freshsql

import (
	"context"
	"database/sql"
	"database/sql/driver"
	"errors"
	"fmt"
	"sync"
	"sync/atomic"
	"time"

	"github.com/freshd/freshd/client/internal/dialect"
	"github.com/freshd/freshd/client/internal/route"
)

const (
	// connectTimeout is how long a read waits for a login before it moves.
	connectTimeout = 3 * time.Second
	// mostLocators bounds the connections to a server that only ask for its position.
	mostLocators = 4
)

// servers implements route.Driver.
type servers struct {
	dialect   dialect.Dialect
	connector func(address string) (driver.Connector, error)
}

// server makes the connections to one. database/sql pools them, and it only closes those that are idle when it is retired.
type server struct {
	dialect   dialect.Dialect
	connector driver.Connector
	locators  *sql.DB
	retired   atomic.Bool
	links     sync.Map // the set of *link
}

func (s servers) Open(address string) (*server, error) {
	c, err := s.connector(address)
	if err != nil {
		return nil, err
	}
	locators := sql.OpenDB(c)
	locators.SetMaxOpenConns(mostLocators)
	locators.SetMaxIdleConns(mostLocators)
	locators.SetConnMaxIdleTime(time.Minute)
	return &server{dialect: s.dialect, connector: c, locators: locators}, nil
}

func (servers) Close(s *server) {
	s.retired.Store(true)
	for l := range s.links.Range {
		l.(*link).closeIfIdle()
	}
	_ = s.locators.Close() // nobody could do anything about it
}

func (servers) Locate(ctx context.Context, s *server) (route.Place, error) {
	var text string
	err := s.locators.QueryRowContext(ctx, s.dialect.Position).Scan(&text)
	return s.dialect.Parse(text, ""), err
}

func (s servers) Classify(err error) route.Fault {
	const brokenInMySQL = "invalid connection"
	if errors.Is(err, driver.ErrBadConn) || err.Error() == brokenInMySQL {
		return route.OfTheServer
	}
	return s.dialect.Classify(err)
}

// connect returns a link that is in use.
func (s *server) connect(ctx context.Context) (*link, error) {
	ctx, cancel := context.WithTimeout(ctx, connectTimeout)
	defer cancel()
	opened, err := s.connector.Connect(ctx)
	if err != nil {
		return nil, route.Unreachable{Err: err}
	}
	c, ok := opened.(conn)
	if !ok {
		return nil, errors.Join(fmt.Errorf("freshsql: the driver's %T lacks the methods that take a context", opened), opened.Close())
	}
	l := &link{conn: c, server: s}
	s.links.Store(l, nil)
	return l, nil
}
