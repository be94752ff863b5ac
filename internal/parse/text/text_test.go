package text

import (
	"math"
	"strings"
	"testing"
	"time"
	"unicode"
	"unicode/utf8"
)

func TestDecode(t *testing.T) {
	for _, saved := range []string{
		"5µs\n", "\ufeff5µs\r\n", "5\xb5s\r", "\xff\xfe5\x00\xb5\x00s\x00\r\x00\n\x00", "\xfe\xff\x005\x00\xb5\x00s\x00\n",
		"5\x00\xb5\x00s\x00\n\x00", "\x005\x00\xb5\x00s\x00\n", "\xff\xfe\x00\x005\x00\x00\x00\xb5\x00\x00\x00s\x00\x00\x00\n\x00\x00\x00",
	} {
		if got, err := Decode(saved); got != "5µs\n" || err != nil {
			t.Errorf("Decode(%q) = %q, %v", saved, got, err)
		}
	}
	if _, err := Decode("PK\x03\x04\x00\x00"); err == nil {
		t.Error("a zip file was read as text")
	}
}

func TestCount(t *testing.T) {
	for _, s := range []string{"50", "50\n", " 50.0", `"50"`, "5e1", "+50", "050"} {
		if got, err := Count(s, 1, 1000); got != 50 || err != nil {
			t.Errorf("Count(%q) = %d, %v", s, got, err)
		}
	}
	for s, cause := range map[string]string{
		"many": "not a number", "-3": "negative", "NaN": "not a finite", "inf": "not a finite", "1e400": "too large", "": "empty",
		"2.9": "whole", "0": "minimum of 1", "1001": "limit of 1,000", "1,000": "ambiguous", "0x1p4": "not a number",
	} {
		if _, err := Count(s, 1, 1000); err == nil || !strings.Contains(err.Error(), cause) {
			t.Errorf("Count(%q) gave %v, want %q", s, err, cause)
		}
	}
}

func TestDuration(t *testing.T) {
	for s, want := range map[string]time.Duration{
		"120ms": 120e6, "120 ms": 120e6, "120 MS": 120e6, "1.2e2ms": 120e6, "0.12 seconds": 120e6, "1m30s": 90e9, "1m 30s": 90e9, "0": 0, "5µs": 5000,
	} {
		if got, err := Duration(s); got != want || err != nil {
			t.Errorf("Duration(%q) = %v, %v", s, got, err)
		}
	}
	for s, cause := range map[string]string{
		"30": "needs a unit", "-1s": "negative", "soon": "not a duration", "1e400s": "too large", "1e12s": "limit", "0.1ns": "resolution",
		"1,5s": "ambiguous", "1 5s": "not a number", "NaNs": "not a duration",
	} {
		if _, err := Duration(s); err == nil || !strings.Contains(err.Error(), cause) {
			t.Errorf("Duration(%q) gave %v, want %q", s, err, cause)
		}
	}
}

func TestFormats(t *testing.T) {
	for _, c := range [][2]string{
		{Seconds(0.11790001), "117.9ms"}, {Seconds(0.99999), "1s"}, {Seconds(2.5e-5), "25us"}, {Seconds(math.Inf(1)), "infinite"},
		{Percentile(0.999), "p99.9"}, {Grouped(-123456), "-123,456"}, {Rate(25000.7), "25,000/s"},
		{Quote("redis://me:p@ss@h:1"), `"redis://me:xxxxx@h:1"`}, {Clip("Password:abc"), "Password:xxxxx"},
		{Printable("a\x1b[2J\n\u202e"), `a\x1b[2J\n\u202e`}, {Suggest("mean", []string{"tail", "mean_age"}), `did you mean "mean_age"?`},
	} {
		if c[0] != c[1] {
			t.Errorf("got %q, want %q", c[0], c[1])
		}
	}
}

func FuzzValues(f *testing.F) {
	for _, seed := range []string{"120 ms", "1e400", `"50"`, "1h2m", "\xff\xfe5\x00", "-0", "\x1b"} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, s string) {
		if decoded, err := Decode(s); err == nil && (!utf8.ValidString(decoded) || strings.Contains(decoded, "\r")) {
			t.Errorf("Decode gave %q", decoded)
		}
		if x, err := Number(s); err == nil && (math.Signbit(x) || math.IsInf(x, 0) || math.IsNaN(x)) {
			t.Errorf("Number gave %v", x)
		}
		d, err := Duration(s)
		if err != nil {
			if strings.ContainsFunc(err.Error(), unicode.IsControl) {
				t.Errorf("message %q holds a control character", err)
			}
			return
		}
		if again, err := Duration(SecondsTo(InSeconds(d), 12)); err != nil || math.Abs(float64(again-d)) > 1e-11*float64(d) {
			t.Errorf("%v read back as %v, %v", d, again, err)
		}
	})
}

func TestSpansAreInWords(t *testing.T) {
	for length, want := range map[string]string{
		"0s": "0 seconds", "19.8s": "19.8s", "35s": "35 seconds", "1m0.2s": "1 minute", "2m5s": "2 minutes 5 seconds", "1800s": "30 minutes",
		"59m59.9s": "1 hour", "59m40s": "59 minutes 40 seconds", "24h": "24 hours", "36h": "1 day 12 hours", "696h39m36s": "29 days 1 hour",
	} {
		d, _ := time.ParseDuration(length)
		if got := Span(d); got != want {
			t.Errorf("%s: got %q, want %q", length, got, want)
		}
	}
}
