package source

import (
	"context"
	"errors"
	"testing"
	"testing/synctest"
	"time"

	"github.com/freshd/freshd/internal/parse/document"
)

func TestAnExclusionTakesCommasAndSoonLooksAFailedNameUpAgain(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		e, resolves := ReadExclusion(document.Parse(`["db1:5432, reports"]`)), false
		e.lookUp = func(_ context.Context, host string) ([]string, error) {
			if host != "reports" {
				return []string{host}, nil
			} else if !resolves {
				return nil, errors.New("no answer")
			}
			return []string{"127.0.0.9"}, nil
		}
		if !e.Has(t.Context(), "DB1:5432") || e.Has(t.Context(), "db1:5433") || e.Has(t.Context(), "127.0.0.9:5432") {
			t.Error("the list is misread")
		}
		resolves = true
		time.Sleep(time.Second)
		if !e.Has(t.Context(), "127.0.0.9:5432") {
			t.Error("a failed look-up is still believed after a second")
		}
	})
}
