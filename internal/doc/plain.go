package doc

import "strings"

// plainYAML rewrites the YAML that nearly every spec is written in as JSON with
// the same line numbers: block mappings, and one-line mappings and lists, of
// bare words and comments. That is many times faster than the full parser, to
// which anything else is left by returning false.
func plainYAML(body string) (json string, ok bool) {
	var out strings.Builder
	out.Grow(2 * len(body))
	out.WriteByte('{')
	indents := make([]int, 0, 8) // of the open block mappings
	opened := false              // the last line was a key with its value yet to come
	for line := range strings.Lines(body) {
		content, comment, hasComment := strings.Cut(strings.TrimSuffix(line, "\n"), "#")
		if hasComment && (content != "" && !strings.HasSuffix(content, " ") || strings.ContainsFunc(comment, func(c rune) bool { return c < ' ' || c > '~' })) {
			return "", false
		}
		rest := strings.TrimLeft(content, " ")
		if indent := len(content) - len(rest); rest != "" {
			switch {
			case len(indents) == 0:
				indents = append(indents, indent)
			case opened && indent > indents[len(indents)-1]:
				indents = append(indents, indent)
				out.WriteByte('{')
			case opened:
				return "", false
			default:
				for ; len(indents) > 1 && indent < indents[len(indents)-1]; indents = indents[:len(indents)-1] {
					out.WriteByte('}')
				}
				if out.WriteByte(','); indent != indents[len(indents)-1] {
					return "", false
				}
			}
			if rest, ok = plainKey(&out, rest); !ok {
				return "", false
			}
			if opened = rest == ""; !opened {
				if rest, ok = plainValue(&out, rest, 0); !ok || rest != "" {
					return "", false
				}
			}
		}
		out.WriteByte('\n')
	}
	for range indents {
		out.WriteByte('}')
	}
	return out.String(), len(indents) > 0 && !opened
}

// plainWord copies one bare word as a JSON string.
func plainWord(out *strings.Builder, s string) (rest string, ok bool) {
	n := 0
	for ; n < len(s); n++ {
		if c := s[n]; ('a' > c|0x20 || c|0x20 > 'z') && ('0' > c || c > '9') && (n == 0 || c != '_' && c != '.' && c != '-' && c != '+') {
			break
		}
	}
	out.WriteByte('"')
	out.WriteString(s[:n])
	out.WriteByte('"')
	return s[n:], n > 0 && n < 256 && !strings.EqualFold(s[:n], "null")
}

func plainKey(out *strings.Builder, s string) (rest string, ok bool) {
	if rest, ok = plainWord(out, s); !ok || rest != ":" && !strings.HasPrefix(rest, ": ") {
		return "", false
	}
	out.WriteByte(':')
	return strings.TrimLeft(rest[1:], " "), true
}

func plainValue(out *strings.Builder, s string, depth int) (rest string, ok bool) {
	opening, closing := byte('{'), "}"
	if strings.HasPrefix(s, "[") {
		opening, closing = '[', "]"
	}
	if s == "" || s[0] != opening || depth > 8 {
		rest, ok = plainWord(out, s)
		return strings.TrimLeft(rest, " "), ok
	}
	for mark := opening; s != "" && s[0] == mark; mark = ',' {
		out.WriteByte(mark)
		if s = strings.TrimLeft(s[1:], " "); opening == '{' {
			if s, ok = plainKey(out, s); !ok {
				return "", false
			}
		}
		if s, ok = plainValue(out, s, depth+1); !ok {
			return "", false
		}
	}
	out.WriteString(closing)
	rest, ok = strings.CutPrefix(s, closing)
	return strings.TrimLeft(rest, " "), ok
}
