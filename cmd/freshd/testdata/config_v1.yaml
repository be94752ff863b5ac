prefix: /freshd/
election_ttl: 5s
max_shard_metrics: 10
log_level: info
log_format: json
stability: {settle: 200000h, min_gain: 0.01, max_input_age: 0s}
defaults:
  capacity: {reads_per_node: 5000, max_utilization: 0.8}
