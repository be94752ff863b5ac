package testbed

import (
	"context"
	"io"
	"net/http"
	"testing"
)

// StartPrometheus starts a server that scrapes one address five times a second.
func StartPrometheus(t testing.TB, address, target string) *Process {
	program, dir := Need(t, "prometheus"), t.TempDir()
	config := WriteFile(t, dir, "prometheus.yml",
		`{global: {scrape_interval: 200ms}, scrape_configs: [{job_name: freshd, static_configs: [{targets: ["`+target+`"]}]}]}`)
	return Start(t, program, "--config.file", config, "--storage.tsdb.path", dir, "--web.listen-address", address, "--web.external-url", "http://"+address)
}

// Fetch returns the status and body at a URL. The status is 0 if there was no answer.
func Fetch(ctx context.Context, url string) (status int, body string) {
	request, err := http.NewRequestWithContext(ctx, http.MethodGet, url, nil)
	if err != nil {
		return 0, err.Error()
	}
	response, err := http.DefaultClient.Do(request)
	if err != nil {
		return 0, err.Error()
	}
	defer response.Body.Close()
	data, _ := io.ReadAll(response.Body) // a short body fails whatever check follows
	return response.StatusCode, string(data)
}
