package testbed

import (
	"os"
	"os/exec"
	"path/filepath"
	"syscall"
	"testing"
)

// User is someone at a shell, in an empty folder, who is not root.
type User struct {
	t       testing.TB
	account account
	env     []string
}

// NewUser takes variables for the user's environment.
func NewUser(t testing.TB, env ...string) User {
	a := newAccountIn(t, os.TempDir()) // programs may not be run from memory
	return User{t, a, append(env, "PATH="+a.dir+":/usr/bin:/bin:/usr/sbin")}
}

// Save puts a file of the user's own in the folder.
func (u User) Save(name, contents string) {
	Run(u.t, u.account.command("sh", "-c", `printf %s "$2" > "$1"`, "sh", name, contents))
}

// Install puts a program on the user's PATH.
func (u User) Install(program string) {
	Run(u.t, exec.Command("install", program, filepath.Join(u.account.dir, filepath.Base(program))))
}

// Shell returns a command that runs a script.
func (u User) Shell(script string) *exec.Cmd {
	cmd := u.account.command("sh", "-c", script)
	cmd.Env = append(cmd.Env, u.env...)
	return cmd
}

// Start runs a script until the test ends.
func (u User) Start(script string) { start(u.t, u.Shell(script), syscall.SIGKILL) }
