// Command freshd advises a replicated store on how many leaders to write and
// how many replicas to read, so that reads stay fresh as the store grows.
package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"os"
	"os/signal"
	"regexp"
	"runtime/debug"
	"strings"
	"syscall"

	"github.com/spf13/cobra"

	"github.com/freshd/freshd/internal/parse/text"
)

// version is set by release builds.
var version string

// Exit codes.
const (
	exitFailure  = 1
	exitBadInput = 2
	exitUnmet    = 3
)

// failure marks an error as one of run time. Any other error is bad input.
type failure struct{ error }

func (f failure) Unwrap() error { return f.error }

func failed(err error) error {
	if err == nil {
		return nil
	}
	return failure{err}
}

// errUnmet ends a command that has already printed its answer.
var errUnmet = errors.New("infeasible or overloaded")

func main() { os.Exit(run()) }

func run() int {
	switch err := newRoot().Execute(); {
	case err == nil:
		return 0
	case errors.Is(err, errUnmet):
		return exitUnmet
	default:
		fmt.Fprintln(os.Stderr, "freshd:", printableLines(err.Error()))
		if errors.As(err, new(failure)) {
			return exitFailure
		}
		return exitBadInput
	}
}

// printableLines keeps the line breaks of cobra's own suggestions.
func printableLines(message string) string {
	if before, suggestions, found := strings.Cut(message, "\n\nDid you mean this?\n"); found {
		return text.Printable(before) + "; did you mean " + text.Printable(strings.Join(strings.Fields(suggestions), " or ")) + "?"
	}
	return text.Printable(message)
}

var stuckValue = regexp.MustCompile(`(?s)^(unknown shorthand flag: '.+?') in -.*`)

func newRoot() *cobra.Command {
	root := &cobra.Command{
		Use:   "freshd",
		Short: "Keep reads fresh as a replicated store grows",
		Long: `freshd finds, for each shard of a replicated store, the smallest read size that keeps the
age of reads under a target, and the number of leaders that makes them freshest. For reads
through a load balancer, it finds each server's weight.

Exit codes: 0 done; 1 failure at run time; 2 bad input; 3 solved, and infeasible or overloaded.`,
		Example: `  freshd serve --demo
  freshd measure redis://127.0.0.1:6379 --mean-lag 50ms
  freshd solve --spec configs/specs/paper.yaml --replicas 50`,
		Version:       buildVersion(),
		SilenceErrors: true,
		SilenceUsage:  true,
	}
	root.PersistentFlags().VarP(new(format), "output", "o", "`format`: text or json")
	must(root.RegisterFlagCompletionFunc("output", cobra.FixedCompletions([]string{"text", "json"}, cobra.ShellCompDirectiveNoFileComp)))
	root.SetFlagErrorFunc(func(cmd *cobra.Command, err error) error {
		// What follows an unknown letter may be a password, as in -pSECRET.
		message := stuckValue.ReplaceAllString(err.Error(), "$1")
		return fmt.Errorf("%s; see %s --help", message, cmd.CommandPath())
	})
	for _, group := range []struct {
		title    string
		commands []*cobra.Command
	}{
		{"With etcd:", []*cobra.Command{newServe(), newSet(), newGet(), newReport(), newDrain(), newDelete(), newHAProxy()}},
		{"For a group of daemons:", []*cobra.Command{newCerts(), newRecover()}},
		{"With only a cluster:", []*cobra.Command{newMeasure()}},
		{"Offline:", []*cobra.Command{newSolve(), newRoute(), newEval(), newPlan(), newSimulate(), newFit(), newReplay(), newPgBouncer()}},
	} {
		root.AddGroup(&cobra.Group{ID: group.title, Title: group.title})
		for _, cmd := range group.commands {
			cmd.GroupID = group.title
			root.AddCommand(cmd)
		}
	}
	return root
}

func buildVersion() string {
	if info, ok := debug.ReadBuildInfo(); ok && version == "" && info.Main.Version != "(devel)" {
		return cmp.Or(info.Main.Version, "dev")
	}
	return cmp.Or(version, "dev")
}

// untilStopped returns a context that ends at SIGINT or SIGTERM. A second signal kills.
func untilStopped(cmd *cobra.Command) (context.Context, context.CancelFunc) {
	ctx, stop := signal.NotifyContext(cmd.Context(), os.Interrupt, syscall.SIGTERM)
	context.AfterFunc(ctx, stop)
	return ctx, stop
}

// must is for errors that only a mistake in this program's own set-up can cause.
func must(err error) {
	if err != nil {
		panic(err)
	}
}
