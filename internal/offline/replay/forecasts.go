package replay

import (
	"math"
	"runtime"
	"slices"
	"sort"
	"sync"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/freshd/freshd/internal/demand"
	"github.com/freshd/freshd/policy"
)

// stint is how much of a trace one forecaster works through. The next learns afresh from the same history,
// as a daemon does after a restart, so they can work side by side and give the same result on any machine.
const stint = 70 * 24 * time.Hour

// forecastAt holds from one moment until the next that has one.
type forecastAt struct {
	moment int
	policy.Forecast
}

// forecasts returns those that a daemon would have made, in order. They are most of a replay's work.
func (s *sizer) forecasts(progress func(done float64)) []forecastAt {
	var mu sync.Mutex
	done := 0
	passed := func(moments int) {
		mu.Lock()
		defer mu.Unlock()
		if done += moments; progress != nil {
			progress(float64(done) / float64(len(s.moments)))
		}
	}
	stints := make([][]forecastAt, s.moments[len(s.moments)-1].From/stint+1)
	var working errgroup.Group
	working.SetLimit(runtime.GOMAXPROCS(0))
	for i := range stints {
		working.Go(func() error {
			stints[i] = s.forecastStint(time.Duration(i)*stint, passed)
			return nil
		})
	}
	_ = working.Wait() // none fails
	return slices.Concat(stints...)
}

func (s *sizer) forecastStint(from time.Duration, passed func(moments int)) (made []forecastAt) {
	var history demand.History
	var forecaster demand.Forecaster
	reported := sort.Search(len(s.moments), func(i int) bool { return s.moments[i].From >= from })
	for i, m := range s.moments {
		if m.From >= from+stint || s.ctx.Err() != nil {
			break
		}
		if !math.IsNaN(m.Demand) && history.Observe(m.Demand, s.start.Add(m.From)) && m.From >= from {
			made = append(made, forecastAt{i, forecaster.Forecast(&history, s.options)})
			passed(i - reported)
			reported = i
		}
	}
	return made
}
