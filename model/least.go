package model

// least is the distribution of the least delay among r followers.
type least interface {
	// logAbove returns ln M(u).
	logAbove(u float64) float64
	// area returns ∫ M over [a, b], for 0 ≤ a ≤ b ≤ +Inf.
	area(a, b float64) float64
}

// exact is a law whose least needs no quadrature.
type exact interface{ least(r int) least }

// leastOf returns the least of r delays. A search asks for the same few r over
// and over, and a table for one r can be megabytes, so a few are kept.
func (m *Model) leastOf(r int) least {
	d := m.system.Delay
	if d.rounds != nil {
		r = min(r, d.rounds.widest)
	}
	for _, c := range m.recent {
		if c.r == r {
			return c.least
		}
	}
	var made least
	if s, ok := d.only().(exact); ok {
		made = s.least(r)
	} else if d.rounds != nil {
		made = d.rounds.least(r)
	} else {
		made = &integral{ctx: m.ctx, mesh: m.meshed(), r: float64(r)}
	}
	copy(m.recent[1:], m.recent[:])
	m.recent[0] = recentLeast{r, made}
	return made
}

func (m *Model) meshed() *mesh {
	if m.mesh == nil {
		m.mesh = newMesh(m.system.Delay)
	}
	return m.mesh
}

type recentLeast struct {
	r     int
	least least
}

// tally is a running sum that carries its own rounding error, so that the
// difference of two large sums keeps the digits of a far tail.
type tally struct{ sum, lost float64 }

func (t tally) plus(x float64) tally {
	sum := t.sum + x
	taken := sum - t.sum
	return tally{sum, t.lost + (t.sum - (sum - taken)) + (x - taken)}
}

func (t tally) minus(o tally) float64 { return (t.sum - o.sum) + (t.lost - o.lost) }
