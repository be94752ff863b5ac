package main

import (
	"cmp"
	"errors"
	"fmt"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/freshd/freshd/internal/offline/table"
	"github.com/freshd/freshd/internal/parse/file"
	"github.com/freshd/freshd/internal/parse/text"
	"github.com/freshd/freshd/internal/view/chart"
	"github.com/freshd/freshd/model"
	"github.com/freshd/freshd/policy"
)

// parsed is a flag that is read as the same value would be in etcd or a spec.
type parsed[T any] struct {
	into  *T
	parse func(string) (T, error)
}

func (p parsed[T]) String() string { return "" }
func (p parsed[T]) Type() string   { return "value" }

func (p parsed[T]) Set(s string) (err error) {
	*p.into, err = p.parse(s)
	return err
}

func addFlag[T any](cmd *cobra.Command, into *T, name string, parse func(string) (T, error), usage string) {
	cmd.Flags().Var(parsed[T]{into, parse}, name, usage)
}

func require(cmd *cobra.Command, names ...string) {
	for _, name := range names {
		must(cmd.MarkFlagRequired(name))
	}
}

func oneOf[T any](choices map[string]T, listed string) func(string) (T, error) {
	return func(s string) (T, error) {
		value, ok := choices[strings.ToLower(s)]
		if !ok {
			return value, errors.New("must be " + listed)
		}
		return value, nil
	}
}

func addReplicas(cmd *cobra.Command, into *int) {
	addFlag(cmd, into, "replicas", policy.ParseReplicas, "`number` of replicas, leaders included")
}

func addDemand(cmd *cobra.Command, into **float64) {
	addFlag(cmd, into, "demand", func(s string) (*float64, error) {
		demand, err := policy.ParseDemand(s)
		return &demand, err
	}, "client `reads` a second, before fan-out")
}

func addLayout(cmd *cobra.Command, at *model.Layout) {
	addReplicas(cmd, &at.Replicas)
	addFlag(cmd, &at.Leaders, "leaders", policy.ParseReplicas, "`number` of leaders; not needed under commit.fixed without synchronous")
	addFlag(cmd, &at.ReadSize, "read-size", policy.ParseReplicas, "`number` of replicas that a read asks")
	require(cmd, "spec", "replicas", "read-size")
}

// settleLeaders lets --leaders be left out where there is no choice.
func settleLeaders(at *model.Layout, spec policy.Spec) error {
	if at.Leaders == 0 && !spec.SinglePrimary() {
		return errors.New(`required flag "leaders" is not set`)
	}
	at.Leaders = max(at.Leaders, 1)
	return nil
}

func addUnit(cmd *cobra.Command, into *time.Duration) {
	addFlag(cmd, into, "unit", func(s string) (time.Duration, error) {
		if unit, ok := text.Unit(s); ok && unit <= time.Second {
			return unit, nil
		}
		return 0, errors.New("must be ns, us, ms or s")
	}, "`unit` of numbers that state none: ns, us, ms or s")
}

func addDecimal(cmd *cobra.Command, into *table.Decimal) {
	addFlag(cmd, into, "decimal", oneOf(map[string]table.Decimal{"point": table.Point, ".": table.Point, "comma": table.Comma, ",": table.Comma}, "point or comma"),
		"decimal `mark`, point or comma, where the file leaves it open")
}

// plotFlag is the file to draw to, if any.
type plotFlag struct{ path string }

func addPlot(cmd *cobra.Command, what string) *plotFlag {
	p := &plotFlag{}
	addFlag(cmd, &p.path, "plot", func(path string) (string, error) { return path, chart.CheckPath(path) }, "draw "+what+" to an .svg or .png `file`")
	must(cmd.MarkFlagFilename("plot", "svg", "png"))
	return p
}

func (p *plotFlag) save(charts ...chart.Chart) error {
	if p.path == "" {
		return nil
	}
	return failed(chart.Save(p.path, charts...))
}

// specFlag is the file that --spec names.
type specFlag struct{ path string }

func addSpec(cmd *cobra.Command) *specFlag {
	s := &specFlag{}
	cmd.Flags().StringVar(&s.path, "spec", "", "spec `file` in YAML or JSON, or - for standard input")
	must(cmd.MarkFlagFilename("spec", "yaml", "yml", "json"))
	return s
}

// read returns the spec, and its text as UTF-8.
func (s *specFlag) read(cmd *cobra.Command) (spec policy.Spec, document string, err error) {
	if document, err = file.Read(s.path, cmd.InOrStdin()); err != nil {
		return spec, "", fmt.Errorf("--spec: %w", err)
	}
	if document, err = text.Decode(document); err == nil {
		spec, err = policy.ParseSpec(document)
	}
	if err == nil && strings.TrimSpace(document) == "" {
		err = errors.New("the spec is empty")
	}
	return spec, document, s.blame(cmp.Or(err, spec.Check()))
}

// whole returns a spec that describes a store, with a target if one is needed.
func (s *specFlag) whole(cmd *cobra.Command, needTarget bool) (policy.Spec, error) {
	spec, _, err := s.read(cmd)
	if err != nil {
		return spec, err
	}
	if _, err = spec.System(); err == nil && needTarget && spec.Target() == (model.Target{}) {
		err = errors.New("the spec has no target")
	}
	return spec, s.blame(err)
}

func (s *specFlag) blame(err error) error { return inFile(s.path, err) }

func inFile(path string, err error) error {
	if err == nil {
		return nil
	}
	return fmt.Errorf("%s: %w", file.Name(path), err)
}

// oneArgument is cobra.ExactArgs(1) with a message that names what is missing.
func oneArgument(what string) cobra.PositionalArgs {
	return func(cmd *cobra.Command, args []string) error {
		if len(args) != 1 {
			return fmt.Errorf("%s takes one %s, not %d; see %s --help", cmd.Name(), what, len(args), cmd.CommandPath())
		}
		return nil
	}
}

func noArguments(cmd *cobra.Command, args []string) error {
	if len(args) > 0 {
		return fmt.Errorf("%s was not expected: files and values go after a flag; see %s --help", text.Quote(args[0]), cmd.CommandPath())
	}
	return nil
}
