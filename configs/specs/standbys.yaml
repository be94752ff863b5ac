# Native PostgreSQL, Redis or MySQL replication: one primary, and followers that apply every write in order.
target: {mean_age: 15ms}
commit: {fixed: 2ms}
followers: stream
write_interval: 10ms
delay: {kind: lognormal, median: 12ms, sigma: 0.8, shift: 1ms}
