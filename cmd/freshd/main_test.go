package main

import (
	"fmt"
	"net/http"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/rogpeppe/go-internal/testscript"

	"github.com/freshd/freshd/internal/testbed"
)

// TestMain puts this test binary on the PATH as freshd.
func TestMain(m *testing.M) {
	testscript.Main(m, map[string]func(){"freshd": main, "echo-etcd": echoEtcd})
}

func TestScripts(t *testing.T) {
	configs, err := filepath.Abs("../../configs")
	testbed.Check(t, err)
	testscript.Run(t, testscript.Params{
		Dir: "testdata/script", RequireExplicitExec: true,
		Setup: func(env *testscript.Env) error {
			env.Setenv("CONFIGS", configs)
			env.Setenv("FRESHD_EMBEDDED_LISTEN", testbed.Address(t))
			env.Setenv("FRESHD_LISTEN", testbed.Address(t))
			return nil
		},
		Cmds: map[string]func(*testscript.TestScript, bool, []string){
			// exit CODE ARGS runs freshd and checks its exit code.
			"exit": func(ts *testscript.TestScript, _ bool, args []string) {
				if err := ts.Exec("freshd", args[1:]...); fmt.Sprint(err) != "exit status "+args[0] {
					ts.Fatalf("freshd ended with %v, want exit status %s", err, args[0])
				}
			},
			// until PATTERN ARGS runs freshd until its output matches.
			"until": func(ts *testscript.TestScript, _ bool, args []string) {
				for tries := 0; ts.Exec("freshd", args[1:]...) != nil || !regexp.MustCompile(args[0]).MatchString(ts.ReadFile("stdout")); tries++ {
					if tries == 200 {
						ts.Fatalf("the output never matched %q", args[0])
					}
				}
			},
			// windows FILE saves a file again as Notepad's UTF-16 with CRLF.
			"windows": func(ts *testscript.TestScript, _ bool, args []string) {
				ascii := strings.ReplaceAll(ts.ReadFile(args[0]), "\n", "\r\n")
				ts.Check(os.WriteFile(ts.MkAbs(args[0]), []byte("\xff\xfe"+strings.Join(strings.Split(ascii, ""), "\x00")+"\x00"), 0o600))
			},
		},
	})
}

// served is a freshd serve process.
type served struct {
	*testbed.Process
	t   testing.TB
	url string
}

// startDaemon publishes every optimum at once, unless a flag or config says otherwise.
func startDaemon(t testing.TB, flags ...string) served {
	address := testbed.Address(t)
	if !strings.Contains(strings.Join(flags, " "), "--config") {
		flags = append([]string{"--settle", "0s"}, flags...)
	}
	return served{testbed.Start(t, "freshd", append([]string{"serve", "--listen", address}, flags...)...), t, "http://" + address}
}

func configFile(t testing.TB, contents string) string {
	return testbed.WriteFile(t, t.TempDir(), "freshd.yaml", contents)
}

// await returns the body at a path, once it comes with the status and holds every part.
func (d served) await(path string, status int, parts ...string) (body string) {
	d.t.Helper()
	testbed.Eventually(d.t, func() error {
		var got int
		got, body = testbed.Fetch(d.t.Context(), d.url+path)
		for _, part := range append(parts, "") {
			if got != status || !strings.Contains(body, part) {
				return fmt.Errorf("%s gave %d without %q: %.2000s", path, got, part, body)
			}
		}
		return nil
	})
	return body
}

func (d served) ready() served {
	d.t.Helper()
	d.await("/readyz", http.StatusOK)
	return d
}

func (d served) active() served {
	d.t.Helper()
	d.await("/metrics", http.StatusOK, "freshd_active 1")
	return d
}

func (d served) logs(part string) {
	d.t.Helper()
	testbed.Until(d.t, "the log has "+part, func() bool { return strings.Contains(d.Output(), part) })
}
