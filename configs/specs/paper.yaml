# The paper's case: exponential delays, and leaders written 100 times faster than followers.
target: {mean_age: 120ms}
commit: {speedup: 100}
delay: {kind: exponential, mean: 1s}
