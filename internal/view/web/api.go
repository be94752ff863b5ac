package web

import (
	"cmp"
	"encoding/json"
	"fmt"
	"net/http"
	"net/url"
	"slices"
	"sort"
	"strings"

	"github.com/freshd/freshd/internal/parse/text"
	"github.com/freshd/freshd/internal/view/wording"
	"github.com/freshd/freshd/policy"
)

func api[T any](answer func(*http.Request) (T, error)) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		body, err := answer(r)
		reply(w, body, err)
	}
}

// reply ignores an error in writing, which means that the client has gone.
func reply[T any](w http.ResponseWriter, body T, err error) {
	w.Header().Set("Content-Type", "application/json")
	if err != nil {
		w.WriteHeader(statusCode(err))
		_ = json.NewEncoder(w).Encode(map[string]string{"error": err.Error()})
		return
	}
	_ = json.NewEncoder(w).Encode(body)
}

// filter is the search that the fleet page and the API share.
type filter struct {
	Query  string
	Status policy.Status
}

func readFilter(query url.Values) (filter, error) {
	f := filter{strings.TrimSpace(query.Get("q")), policy.Status(strings.ToLower(query.Get("status")))}
	if f.Status != "" && !slices.Contains(statuses, f.Status) {
		return f, fmt.Errorf("status: %s is not one of %v", text.Quote(string(f.Status)), statuses)
	}
	return f, nil
}

func (f filter) apply(status func(entry) int8, entries []entry) (matches []entry) {
	if f == (filter{}) {
		return entries
	}
	query := strings.ToLower(f.Query)
	for _, e := range entries {
		if (f.Status == "" || statuses[status(e)] == f.Status) && strings.Contains(strings.ToLower(e.name), query) {
			matches = append(matches, e)
		}
	}
	return matches
}

func countParameter(query url.Values, name string, fallback, most int) (int, error) {
	if query.Get(name) == "" {
		return fallback, nil
	}
	n, err := text.Count(query.Get(name), 1, most)
	if err != nil {
		return 0, fmt.Errorf("%s: %w", name, err)
	}
	return n, nil
}

// current keeps a program from taking an old or empty view for the truth.
func (s *server) current() error {
	return unavailable(cmp.Or(s.Advisor.Mirror().Err(), s.Guest.Writable()))
}

// readable is current for what is true of the past, whether or not etcd can be written.
func (s *server) readable() error { return unavailable(s.Advisor.Mirror().Err()) }

func unavailable(err error) error {
	if err != nil {
		return refusal{http.StatusServiceUnavailable, err.Error()}
	}
	return nil
}

type shardList struct {
	// Total counts the shards that match, and Counts the whole fleet.
	Total  int                     `json:"total"`
	Counts map[policy.Status]int   `json:"counts"`
	Shards []policy.Recommendation `json:"shards"`
	// Next is the value of after for the following page.
	Next string `json:"next,omitempty"`
}

// listShards pages by name, so that a change of status between pages skips no shard.
func (s *server) listShards(r *http.Request) (shardList, error) {
	query := r.URL.Query()
	f, err := readFilter(query)
	limit, limitErr := countParameter(query, "limit", 100, 1000)
	if err := cmp.Or(err, limitErr, s.current()); err != nil {
		return shardList{}, err
	}
	_, all := s.Index.sorted()
	status := pairStatus
	if f.Status == wording.Missed {
		status = leadStatus
	}
	matches, after := f.apply(status, all), query.Get("after")
	list := shardList{Total: len(matches), Counts: countBy(pairStatus, all), Shards: []policy.Recommendation{}}
	rest := matches[sort.Search(len(matches), func(i int) bool { return matches[i].name > after }):]
	for _, e := range rest[:min(limit, len(rest))] {
		list.Shards = append(list.Shards, wording.Read(e.name, e.document))
	}
	if len(rest) > limit {
		list.Next = rest[limit-1].name
	}
	return list, nil
}

func (s *server) noSuchShard(name string) error {
	return cmp.Or[error](s.current(), refusal{http.StatusNotFound, "There is no recommendation for a shard called " + text.Quote(name) + "."})
}

func (s *server) getShard(r *http.Request) (policy.Recommendation, error) {
	name := r.PathValue("name")
	document, _ := s.Index.shard(name)
	if document == "" {
		return policy.Recommendation{}, s.noSuchShard(name)
	}
	return wording.Read(name, document), s.current()
}

func (s *server) getWhatIf(r *http.Request) (policy.Recommendation, error) {
	return s.whatIf(r.Context(), r.PathValue("name"), readWhatIf(r.URL.Query()))
}
