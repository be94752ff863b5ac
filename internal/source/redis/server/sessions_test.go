package server

import (
	"strings"
	"testing"
)

func TestWhoseSessionsAreTheApplications(t *testing.T) {
	const list = `id=3 addr=10.0.0.1:6379 name= flags=M cmd=set user=(superuser) resp=2
id=4 addr=10.0.0.3:4000 name= flags=S cmd=replconf user=copier resp=2
id=5 addr=10.0.0.4:4000 name=sentinel-1a2b3c4d-cmd flags=N cmd=ping user=default resp=2
id=6 addr=10.0.0.5:4000 name= flags=N cmd=client|list user=freshd resp=2
id=7 addr=10.0.0.6:4000 name=user=freshd flags=r cmd=get user=default resp=2
id=8 addr=10.0.0.7:4000 name= flags=P cmd=subscribe user=web
id=9 addr=10.0.0.8:4000 name= flags=N cmd=info user=exporter resp=2
`
	for readers, want := range map[string]string{"": "default web exporter", "web": "web", "web default": "default web", "batch": ""} {
		if got := strings.Join(applicationsAmong(list, strings.Fields(readers), "freshd"), " "); got != want {
			t.Errorf("with the readers %q: got %q, want %q", readers, got, want)
		}
	}
}
