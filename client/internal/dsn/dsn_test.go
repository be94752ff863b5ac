package dsn

import (
	"fmt"
	"strings"
	"testing"
)

func TestAServerTakesThePlaceOfTheHosts(t *testing.T) {
	for text, want := range map[string]string{
		"postgres://app@/shop":                       "[] postgres://app@db:9/shop",
		"postgres://app:p%40ss@a,b:2,[::1]/shop?x=y": "[a:1 b:2 [::1]:1] postgres://app:p%40ss@db:9/shop?x=y",
		"postgres://app:p@ss@a?name=b@c":             "[a:1] postgres://app:p@ss@db:9?name=b@c",
		"redis://":                                   "[] redis://db:9",
		"app:p@s/s@/shop?loc=Europe%2FParis":         "[] app:p@s/s@tcp(db:9)/shop?loc=Europe%2FParis",
		"app@tcp(a, b:2)/shop":                       "[a:1 b:2] app@tcp(db:9)/shop",
		"tcp/":                                       "[] tcp(db:9)/",

		"postgres://app:secret@/shop?host=a": "names a host or port in its query",
		"postgres://app:secret/x@a/shop":     "host 1 is neither",
		"postgres://app:50%secret@/shop":     "must be percent-encoded",
		"postgres://app:secret@a,,b/shop":    "host 2 is neither",
		"app:secret@unix(/run/mysql)/shop":   "neither postgres://",
		"user=app password=secret":           "neither postgres://",
	} {
		parse := MySQL
		if strings.Contains(text, "://") {
			parse = URL
		}
		template, err := parse(text, "1")
		at, _ := template.At("db:9")
		got := fmt.Sprint(template.Hosts, " ", at)
		if err == nil && got != want || err != nil && (!strings.Contains(err.Error(), want) || strings.Contains(err.Error(), "secret")) {
			t.Errorf("%s: got %s, %v; want %s", text, got, err, want)
		}
	}
}

func TestAServersNameAddsNoSetting(t *testing.T) {
	for _, name := range []string{"db:9/other?sslmode=disable&", "db sslmode=disable:9", "a,b:9", "db", "x@db:9", "/tmp:9"} {
		if text, err := (Template{}).At(name); err == nil {
			t.Errorf("%q gave %q", name, text)
		}
	}
}
