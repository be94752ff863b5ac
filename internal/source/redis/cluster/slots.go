package cluster

import (
	"slices"
	"strconv"
	"strings"
	"sync"
	"time"
)

const slotCount = 16384

type span struct{ from, to int }

// slots is a set of hash slots, as rising ranges.
type slots []span

// parseSlots reads items such as 7 and 0-5460, and passes over the bracketed ones of slots in transit.
func parseSlots(items []string) (s slots) {
	for _, item := range items {
		first, last, isRange := strings.Cut(item, "-")
		if !isRange {
			last = first
		}
		from, fromErr := strconv.Atoi(first)
		if to, err := strconv.Atoi(last); err == nil && fromErr == nil && from <= to && to < slotCount {
			s = append(s, span{from, to})
		}
	}
	return s
}

func (s slots) has(slot int) bool {
	return slices.ContainsFunc(s, func(r span) bool { return r.from <= slot && slot <= r.to })
}

// slotOf is the cluster's hash of a tag: CRC-16/XMODEM. The driver keeps its own private.
func slotOf(tag string) int {
	var sum uint16
	for _, c := range []byte(tag) {
		sum ^= uint16(c) << 8
		for range 8 {
			sum = sum<<1 ^ sum>>15*0x1021
		}
	}
	return int(sum % slotCount)
}

// everySlot is a count of numeric tags that is enough to reach every slot.
const everySlot = 110_000

// slotChoice is the server.Slot of one shard.
type slotChoice struct {
	mu      sync.Mutex
	owned   slots
	current string
	// leaving holds the slots from which a write was lately turned away.
	leaving map[int]time.Time
}

func (c *slotChoice) Tag() string {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.current
}

func (c *slotChoice) own(s slots) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.owned = s
	if c.current == "" || !s.has(slotOf(c.current)) {
		c.choose()
	}
}

func (c *slotChoice) Avoid(tag string) bool {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.leaving == nil {
		c.leaving = map[int]time.Time{}
	}
	c.leaving[slotOf(tag)] = time.Now()
	return c.choose()
}

// choose takes the least tag that will do, so that every daemon picks the same.
func (c *slotChoice) choose() bool {
	for n := range everySlot {
		if tag := strconv.Itoa(n); c.owned.has(slotOf(tag)) && time.Since(c.leaving[slotOf(tag)]) > time.Minute {
			c.current = tag
			return true
		}
	}
	return false
}
