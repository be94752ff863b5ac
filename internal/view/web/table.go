package web

import (
	"errors"
	"net/http"

	"github.com/freshd/freshd/internal/balancer/feed"
)

// followTable answers with a stream of tables, or with one error.
func (s *server) followTable(w http.ResponseWriter, r *http.Request) {
	name := r.PathValue("name")
	switch err := s.feeds.Serve(w, r, name); {
	case errors.Is(err, feed.ErrFull):
		w.Header().Set("Retry-After", "10")
		reply(w, struct{}{}, refusal{http.StatusTooManyRequests, "Too many clients follow this daemon. Try again in 10 seconds."})
	case err != nil:
		reply(w, struct{}{}, refusal{http.StatusNotFound, noShardCalled(name)})
	}
}
