package model

import "math"

// missChance returns q = C(n−l, r) / C(n, r), the chance that r distinct
// replicas of n include none of l leaders. It takes bounded time and keeps
// about 13 digits for any n, which a difference of log-gammas does not. n may
// be fractional.
func missChance(n float64, leaders, readSize int) float64 {
	// q is symmetric in l and r.
	few, many := float64(min(leaders, readSize)), float64(max(leaders, readSize))
	spare := n - few - many
	switch {
	case spare <= -1, few*many > 750*n: // q ≤ exp(−lr/n), which underflows
		return 0
	case few <= 16 || spare < 32:
		q := 1.0
		for i := 0.0; i < few; i++ {
			q *= (n - many - i) / (n - i)
		}
		return q
	}
	// Stirling's series for the four factorials, with the large terms cancelled by hand.
	return math.Exp((n+0.5)*math.Log1p(few*many/(n*spare)) -
		few*math.Log1p(many/spare) - many*math.Log1p(few/spare) +
		stirlingRest(n-few) + stirlingRest(n-many) - stirlingRest(n) - stirlingRest(spare))
}

// stirlingRest is ln x! less Stirling's approximation, for x ≥ 32.
func stirlingRest(x float64) float64 {
	y := 1 / (x * x)
	return (1.0/12 - y*(1.0/360-y*(1.0/1260-y/1680))) / x
}
