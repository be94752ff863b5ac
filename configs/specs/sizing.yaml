# A primary and replicas behind a load balancer, sized ahead of the demand.
target: {mean_lag: 50ms}
routing: {}
capacity: {reads_per_node: 5000, max_utilization: 0.8}
sizing: {lead_time: 30m, risk: 0.01, spare: 1}
bounds: {min_replicas: 3, max_replicas: 40}
