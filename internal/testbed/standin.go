package testbed

import (
	"bufio"
	"fmt"
	"io"
	"net"
	"regexp"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
)

// StandIn plays many shards of four Redis servers that nobody writes to, at four addresses. The login names the shard.
// Its replicas have each heartbeat at once.
type StandIn struct {
	addresses []string
	// filler is a real server's INFO without its identity and role, so that an answer costs as much to read.
	filler string
	// Commands counts those that it has been sent.
	Commands atomic.Int64

	mu     sync.Mutex
	shards map[string]*standInShard
}

type standInShard struct {
	offset int
	values map[string]string
}

// NewStandIn serves until the test ends.
func NewStandIn(t testing.TB) *StandIn {
	model := NewRedis(t)
	info := model.Client(model.Nodes()[0]).Info(t.Context(), "server", "commandstats").Val()
	model.Halt(model.Nodes()[0])
	s := &StandIn{filler: regexp.MustCompile(`run_id:.*\n`).ReplaceAllString(info, ""), shards: map[string]*standInShard{}}
	var listeners []net.Listener
	for range 4 {
		listener, err := net.Listen("tcp", "127.0.0.1:0")
		Check(t, err)
		t.Cleanup(func() { _ = listener.Close() })
		listeners, s.addresses = append(listeners, listener), append(s.addresses, listener.Addr().String())
	}
	for server, listener := range listeners {
		go func() {
			for conn, err := listener.Accept(); err == nil; conn, err = listener.Accept() {
				go s.serve(conn, server)
			}
		}()
	}
	return s
}

// Source returns a shard's entry for a config file.
func (s *StandIn) Source(shard string) string {
	return fmt.Sprintf(`{kind: redis, shard: %s, url: "redis://%[1]s:%s@%s"}`, shard, Password, s.addresses[0])
}

func (s *StandIn) serve(conn net.Conn, server int) {
	defer conn.Close()
	in, shard := bufio.NewReaderSize(conn, 256), ""
	for replies := ""; ; {
		words := readCommand(in)
		if len(words) == 0 {
			return
		}
		if words[0] == "hello" {
			shard = words[3]
		}
		s.Commands.Add(1)
		if replies += s.answer(shard, server, words); in.Buffered() == 0 {
			_, _ = io.WriteString(conn, replies) // a failure shows in the next read
			replies = ""
		}
	}
}

// readCommand takes words that have no line end.
func readCommand(in *bufio.Reader) (words []string) {
	line := func() string {
		text, _ := in.ReadString('\n')
		return strings.TrimSpace(text)
	}
	count, _ := strconv.Atoi(strings.TrimPrefix(line(), "*"))
	for range count {
		line() // its length
		words = append(words, line())
	}
	return words
}

func bulk(text string) string { return "$" + strconv.Itoa(len(text)) + "\r\n" + text + "\r\n" }

func (s *StandIn) answer(name string, server int, words []string) string {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.shards[name] == nil {
		s.shards[name] = &standInShard{offset: 1, values: map[string]string{}}
	}
	shard := s.shards[name]
	switch command := strings.Join(words, " "); {
	case words[0] == "hello":
		return "*0\r\n"
	case words[0] == "set":
		shard.values[words[1]] = words[2]
		shard.offset += len(command)
		return "+OK\r\n"
	case words[0] == "get" && shard.values[words[1]] == "":
		return "$-1\r\n"
	case words[0] == "get":
		return bulk(shard.values[words[1]])
	case command == "command":
		return "*1\r\n*6\r\n" + bulk("mget") + ":-2\r\n*1\r\n+readonly\r\n:1\r\n:-1\r\n:1\r\n"
	case command == "command count":
		return ":1\r\n"
	case command == "info replication":
		return bulk(s.replication(name, server, shard.offset))
	case command == "info clients":
		return bulk("# Clients\r\nconnected_clients:2\r\nmaxclients:10000\r\n")
	case words[0] == "info":
		return bulk(fmt.Sprintf("run_id:%s-%d\r\n", name, server) + s.filler + s.replication(name, server, shard.offset))
	}
	return bulk("")
}

func (s *StandIn) replication(name string, server, offset int) string {
	common := fmt.Sprintf("master_replid:%s\r\nmaster_repl_offset:%d\r\n", name, offset)
	if server > 0 {
		return fmt.Sprintf("role:slave\r\nmaster_host:127.0.0.1\r\nmaster_port:%s\r\nmaster_link_status:up\r\nslave_repl_offset:%d\r\n", Port(s.addresses[0]), offset) + common
	}
	text := "role:master\r\n"
	for i, address := range s.addresses[1:] {
		text += fmt.Sprintf("slave%d:ip=127.0.0.1,port=%s,state=online,offset=%d,lag=0\r\n", i, Port(address), offset)
	}
	return text + common
}
