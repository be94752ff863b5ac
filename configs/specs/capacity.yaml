# With a capacity and a demand, freshd also sizes the shard.
target:
  mean_age: 120ms
  tail: {quantile: 0.99, age: 600ms}
commit: {base: 0s, per_leader: 10ms}
delay: {kind: exponential, mean: 1s}
bounds: {max_leaders: 3, min_replicas: 3, max_replicas: 500}
capacity: {reads_per_node: 5000, max_utilization: 0.8}
