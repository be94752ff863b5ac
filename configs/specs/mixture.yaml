# The write delays fitted to Yammer's store in Bailis et al., "Probabilistically Bounded
# Staleness for Practical Partial Quorums". The commit time and target are examples.
target:
  tail: {quantile: 0.999, age: 50ms}
commit: {per_leader: 1ms}
followers: stream
delay:
  kind: mixture
  parts:
    - {weight: 0.939, kind: pareto, scale: 3ms, shape: 3.35}
    - {weight: 0.061, kind: exponential, mean: 357ms}
