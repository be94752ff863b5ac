package testbed

import (
	"strings"
	"sync"
	"testing"
)

// template is a new data folder. Making one takes seconds, so each test process does that once.
type template struct {
	mu      sync.Mutex
	archive string
}

var emptyMariaDB, emptyMySQL, emptyPostgres template

// copy gives an account the folder that a program makes.
func (e *template) copy(t testing.TB, a account, folder, program string, args ...string) {
	e.mu.Lock()
	defer e.mu.Unlock()
	if e.archive == "" {
		Run(t, a.command(program, args...))
		e.archive = Printed(t, a.command("tar", "c", folder))
		return
	}
	unpack := a.command("tar", "xp")
	unpack.Stdin = strings.NewReader(e.archive)
	Run(t, unpack)
}
