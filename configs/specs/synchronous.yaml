# A primary whose writes may wait for replicas, for up to 25 ms at the 99th percentile.
target: {mean_lag: 3ms}
commit: {fixed: 1ms}
followers: stream
delay: {kind: exponential, mean: 6ms, shift: 2ms}
synchronous: {max_commit: 25ms}
