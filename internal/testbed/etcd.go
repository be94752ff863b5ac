package testbed

import (
	"context"
	"errors"
	"fmt"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	pb "go.etcd.io/etcd/api/v3/etcdserverpb"
	clientv3 "go.etcd.io/etcd/client/v3"
	"go.uber.org/zap"
	"google.golang.org/grpc"
	"google.golang.org/grpc/backoff"
	"google.golang.org/grpc/metadata"

	"github.com/freshd/freshd/internal/daemon/embedded"
	"github.com/freshd/freshd/policy"
	"github.com/freshd/freshd/watch"
)

// PaperSpec gives (5, 5), (2, 8) and (1, 10) at 20, 50 and 200 replicas.
const PaperSpec = "target: {mean_age: 120ms}\ncommit: {speedup: 100}\ndelay: {kind: exponential, mean: 1s}\n"

// Etcd is a test's own hand on an etcd, apart from the code under test.
type Etcd struct {
	*clientv3.Client
	// Address lists the endpoints, separated by commas.
	Address        string
	Members        []*Member
	t              testing.TB
	user, password string
}

// As returns a hand that logs in afresh for each operation, so that tokens may be as brief as a test likes.
func (e *Etcd) As(user, password string) *Etcd {
	other := *e
	other.user, other.password = user, password
	return &other
}

// Member is one etcd process.
type Member struct {
	*Process
	Name, Address, PeerURL, Dir string
	args                        []string
	t                           testing.TB
}

// Dial connects to an etcd that is running or about to.
func Dial(t testing.TB, config clientv3.Config) *Etcd {
	config.Logger, config.DialTimeout = zap.NewNop(), time.Minute
	config.DialOptions = []grpc.DialOption{grpc.WithConnectParams(grpc.ConnectParams{
		Backoff: backoff.Config{BaseDelay: 50 * time.Millisecond, Multiplier: 1, MaxDelay: time.Second}, MinConnectTimeout: 5 * time.Second,
	})}
	client, err := clientv3.New(config)
	Check(t, err)
	t.Cleanup(func() { _ = client.Close() })
	return &Etcd{Client: client, Address: strings.Join(config.Endpoints, ","), t: t}
}

// Embedded runs freshd's own etcd in this process, and so needs nothing installed.
func Embedded(t testing.TB) *Etcd {
	server, err := embedded.Start(t.Context(), folderIn(t, dataRoot()), "127.0.0.1:0")
	Check(t, err)
	t.Cleanup(server.Close)
	return Dial(t, clientv3.Config{Endpoints: []string{server.Address()}})
}

// Installed starts a cluster of the installed etcd. Later flags override earlier ones.
func Installed(t testing.TB, size int, flags ...string) *Etcd {
	members := StartMembers(t, size, "http", flags...)
	var endpoints []string
	for _, m := range members {
		endpoints = append(endpoints, m.Address)
	}
	e := Dial(t, clientv3.Config{Endpoints: endpoints})
	e.Members = members
	e.Revision()
	return e
}

// StartMembers starts a cluster's processes, with clients served over the given scheme.
func StartMembers(t testing.TB, size int, scheme string, flags ...string) (members []*Member) {
	Need(t, "etcd")
	var peers []string
	for i := range size {
		m := &Member{Name: fmt.Sprint("m", i), Address: Address(t), PeerURL: "http://" + Address(t), Dir: filepath.Join(folderIn(t, dataRoot()), "data"), t: t}
		members, peers = append(members, m), append(peers, m.Name+"="+m.PeerURL)
	}
	for _, m := range members {
		m.args = append([]string{
			"--name", m.Name, "--data-dir", m.Dir, "--initial-cluster", strings.Join(peers, ","),
			"--listen-client-urls", scheme + "://" + m.Address, "--advertise-client-urls", scheme + "://" + m.Address,
			"--listen-peer-urls", m.PeerURL, "--initial-advertise-peer-urls", m.PeerURL,
		}, flags...)
		m.Start()
	}
	return members
}

// Start starts a member that is not running.
func (m *Member) Start() { m.Process = Start(m.t, Need(m.t, "etcd"), m.args...) }

// EachEtcd runs a test against the embedded etcd and the installed one.
func EachEtcd(t *testing.T, test func(*testing.T, *Etcd)) {
	t.Run("embedded", func(t *testing.T) { test(t, Embedded(t)) })
	t.Run("installed", func(t *testing.T) { test(t, Installed(t, 1)) })
}

// Connect returns freshd's kind of connection to an address.
func Connect(t testing.TB, address string) *watch.Conn {
	conn, err := watch.Connect(watch.Options{Endpoints: strings.Split(address, ",")})
	Check(t, err)
	t.Cleanup(conn.Close)
	return conn
}

// Background runs a job until the test ends, or until the function returned is called.
func Background(t testing.TB, job func(context.Context)) (stop func()) {
	ctx, cancel := context.WithCancel(t.Context())
	done := make(chan struct{})
	go func() {
		defer close(done)
		job(ctx)
	}()
	stop = func() {
		cancel()
		<-done
	}
	t.Cleanup(stop)
	return stop
}

// Must does an operation, through any outage.
func (e *Etcd) Must(op clientv3.Op) (response clientv3.OpResponse) {
	e.t.Helper()
	Eventually(e.t, func() (err error) {
		ctx, cancel := context.WithTimeout(e.t.Context(), 2*time.Second)
		defer cancel()
		if e.user != "" {
			login, err := e.Authenticate(ctx, e.user, e.password)
			if err != nil {
				return err
			}
			ctx = metadata.AppendToOutgoingContext(ctx, "token", login.Token)
		}
		response, err = e.Do(ctx, op)
		return err
	})
	return response
}

// Set puts keys under /freshd/, given as key, value, key, value, in one transaction.
func (e *Etcd) Set(pairs ...string) {
	e.t.Helper()
	var ops []clientv3.Op
	for i := 0; i < len(pairs); i += 2 {
		ops = append(ops, clientv3.OpPut(watch.DefaultPrefix+pairs[i], pairs[i+1]))
	}
	e.Must(clientv3.OpTxn(nil, ops, nil))
}

// Remove deletes every key that starts with /freshd/ and the prefix.
func (e *Etcd) Remove(prefix string) {
	e.Must(clientv3.OpDelete(watch.DefaultPrefix+prefix, clientv3.WithPrefix()))
}

// All returns the keys that start with /freshd/ and the prefix, less that start.
func (e *Etcd) All(prefix string) map[string]string {
	all := map[string]string{}
	for _, kv := range e.Must(clientv3.OpGet(watch.DefaultPrefix+prefix, clientv3.WithPrefix())).Get().Kvs {
		all[string(kv.Key[len(watch.DefaultPrefix+prefix):])] = string(kv.Value)
	}
	return all
}

// SetFull raises the alarm that a full etcd has, or disarms it.
func (e *Etcd) SetFull(full bool) {
	status, err := e.Status(e.t.Context(), e.Endpoints()[0])
	Check(e.t, err)
	action := map[bool]pb.AlarmRequest_AlarmAction{true: pb.AlarmRequest_ACTIVATE, false: pb.AlarmRequest_DEACTIVATE}[full]
	_, err = pb.NewMaintenanceClient(e.ActiveConnection()).Alarm(e.t.Context(), &pb.AlarmRequest{Action: action, Alarm: pb.AlarmType_NOSPACE, MemberID: status.Header.MemberId})
	Check(e.t, err)
}

// Revision returns the store's revision.
func (e *Etcd) Revision() int64 { return e.Must(clientv3.OpGet("/")).Get().Header.Revision }

// Writes returns how many times a key under /freshd/ has been put since it was made.
func (e *Etcd) Writes(key string) int64 {
	for _, kv := range e.Must(clientv3.OpGet(watch.DefaultPrefix + key)).Get().Kvs {
		return kv.Version
	}
	return 0
}

// Await returns a shard's recommendation once its Summary holds every one of the given parts.
func (e *Etcd) Await(shard string, parts ...string) policy.Recommendation {
	e.t.Helper()
	return e.AwaitThat(shard, func(rec policy.Recommendation) bool {
		return !slices.ContainsFunc(parts, func(part string) bool { return !strings.Contains(Summary(rec), part) })
	})
}

// AwaitThat returns a shard's recommendation once it passes a test.
func (e *Etcd) AwaitThat(shard string, test func(policy.Recommendation) bool) (rec policy.Recommendation) {
	e.t.Helper()
	Eventually(e.t, func() (err error) {
		document := e.All("recommendations/" + shard)[""]
		if rec, err = policy.ParseRecommendation(document); err == nil && !test(rec) {
			err = fmt.Errorf("it is still %s", document)
		}
		return err
	})
	return rec
}

// Summary reads as "ok n=50 l=2 r=8 " and then the reason and warnings.
func Summary(rec policy.Recommendation) string {
	return fmt.Sprintf("%s n=%d l=%d r=%d %s %s", rec.Status, rec.Replicas, rec.Leaders, rec.ReadSize, rec.Reason, strings.Join(rec.Warnings, " "))
}

// Until waits for a condition.
func Until(t testing.TB, what string, condition func() bool) {
	t.Helper()
	Eventually(t, func() error {
		if !condition() {
			return errors.New("it is not so that " + what)
		}
		return nil
	})
}

// Server returns a node's part in a recommendation, or the zero Server.
func Server(rec policy.Recommendation, n *Node) policy.Server {
	if rec.Routing != nil {
		for _, s := range rec.Routing.Servers {
			if s.Name == n.Address {
				return s
			}
		}
	}
	return policy.Server{}
}

// AwaitState returns a shard's recommendation once a node is in a state.
func (e *Etcd) AwaitState(shard string, n *Node, state policy.ServerState) policy.Recommendation {
	e.t.Helper()
	return e.AwaitThat(shard, func(rec policy.Recommendation) bool { return Server(rec, n).State == state })
}

// AwaitUnmeasured waits until freshd cannot see a node, and checks that it has never been taken out.
func (e *Etcd) AwaitUnmeasured(shard string, n *Node) {
	e.t.Helper()
	rec := e.AwaitThat(shard, func(rec policy.Recommendation) bool { return Server(rec, n).Unmeasured })
	if Server(rec, n).Weight == 0 || rec.Routing.Status == policy.OK {
		e.t.Errorf("with %s unmeasured: %+v", n.Address, rec.Routing)
	}
	for _, rec := range e.History(shard) {
		if s := Server(rec, n); s.State == policy.Behind || s.State == policy.Unavailable {
			e.t.Errorf("it was %+v", s)
		}
	}
}

// AwaitReads waits until these servers have weights, and no other.
func (e *Etcd) AwaitReads(shard string, nodes ...*Node) policy.Recommendation {
	e.t.Helper()
	return e.AwaitThat(shard, func(rec policy.Recommendation) bool {
		return rec.Routing.HasWeights() && !slices.ContainsFunc(nodes, func(n *Node) bool { return Server(rec, n).Weight == 0 }) &&
			!slices.ContainsFunc(rec.Routing.Servers, func(s policy.Server) bool {
				return s.Weight > 0 && !slices.ContainsFunc(nodes, func(n *Node) bool { return n.Address == s.Name })
			})
	})
}

// History returns every recommendation that a shard has had.
func (e *Etcd) History(shard string) (all []policy.Recommendation) {
	ctx, cancel := context.WithCancel(e.t.Context())
	defer cancel()
	key := watch.DefaultPrefix + "recommendations/" + shard
	last := e.Must(clientv3.OpGet(key)).Get().Kvs[0].ModRevision
	for response := range e.Watch(ctx, key, clientv3.WithRev(1)) {
		for _, event := range response.Events {
			rec, _ := policy.ParseRecommendation(string(event.Kv.Value)) // a deletion is the zero one
			all = append(all, rec)
			if event.Kv.ModRevision >= last {
				return all
			}
		}
	}
	e.t.Fatal("the history could not be read")
	return nil
}

// EverSaid reports whether part is in the Summary of any recommendation in a shard's History.
func (e *Etcd) EverSaid(shard, part string) bool {
	return slices.ContainsFunc(e.History(shard), func(rec policy.Recommendation) bool { return strings.Contains(Summary(rec), part) })
}

// AwaitDemand waits until a shard's demand key is within a range.
func (e *Etcd) AwaitDemand(shard string, least, most int) {
	e.t.Helper()
	Eventually(e.t, func() error {
		if demand, err := strconv.Atoi(e.All("shards/" + shard + "/")["demand"]); err != nil || demand < least || demand > most {
			return fmt.Errorf("demand is %d, want %d to %d", demand, least, most)
		}
		return nil
	})
}
