// Package simulation has only tests. They run real daemons' probes, policy and agent against a
// simulated store, etcd, balancer and clock, and check the rules of docs/architecture.md.
package simulation
