package probe

import (
	"testing"
	"testing/synctest"
	"time"

	"github.com/freshd/freshd/internal/view/agent"
)

// Patroni drops the old primary from its members, and takes some seconds to move a standby to the new one.
func TestAStandbyThatIsSlowToFollowAPromotionIsPaused(t *testing.T) {
	t.Parallel()
	for phase := time.Duration(0); phase < time.Second; phase += 2 * tick {
		synctest.Test(t, func(t *testing.T) {
			w := newWorld(likePostgres, 2)
			old, promoted, slow := w.servers[0], w.servers[1], w.servers[2]
			s := newSim(t, w, 1, simSpec, "")
			defer s.close()
			s.wait(20 * time.Second)
			s.change("the primary stops", func() { old.crash(true) })
			s.wait(time.Second + phase)
			s.change("a standby is promoted", func() {
				old.unlisted = true
				slow.cut = true
				w.promote(promoted)
			})
			s.wait(1500 * ms)
			if weight, isDown := s.weight(slow, agent.Weighted); weight != 0 || isDown || !s.server(promoted).Primary {
				s.fail("the new primary must be known, and the other paused with its connections kept")
			}
			s.change("the other follows", func() { slow.cut = false })
			s.wait(time.Second)
			if weight, _ := s.weight(slow, agent.Weighted); weight <= 0 {
				s.fail("it must have its reads back")
			}
		})
	}
}
