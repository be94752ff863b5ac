package probe

import (
	"slices"
	"testing"
)

func TestListedReplicasInheritCredentials(t *testing.T) {
	a, err := NewAddresses(Where{
		URL: "postgres://me@db0/app?sslmode=require", Password: "p@ss",
		Replicas: []string{"db1:6000", "postgres://you:other@db2/x", "postgres://db3?connect_timeout=5"},
	}, Dialect{Schemes: []string{"postgres"}, Port: "5432"})
	for address, want := range map[string]string{
		"db0:5432": "postgres://me:p%40ss@db0:5432/app?sslmode=require", "db1:6000": "postgres://me:p%40ss@db1:6000/app?sslmode=require",
		"db2:5432": "postgres://you:other@db2:5432/x?sslmode=require", "found:1": "postgres://me:p%40ss@found:1/app?sslmode=require",
		"db3:5432": "postgres://me:p%40ss@db3:5432/app?connect_timeout=5&sslmode=require",
	} {
		if got := a.URL(address); err != nil || got.String() != want {
			t.Errorf("%s is %s, %v; want %s", address, got.String(), err, want)
		}
	}
}

func TestAStrayCommaInventsNoServer(t *testing.T) {
	a, err := NewAddresses(Where{URL: "redis://cache0", Replicas: []string{"cache1,"}}, Dialect{Schemes: []string{"redis"}, Port: "6379"})
	if err != nil || !slices.Equal(a.Listed, []string{"cache0:6379", "cache1:6379"}) {
		t.Errorf("got %q, %v", a.Listed, err)
	}
}
