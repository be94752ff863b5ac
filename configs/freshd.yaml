# yaml-language-server: $schema=schemas/config.json
# Every value that is not commented out is the default. Check with: freshd serve --config FILE --check

# With no endpoints, freshd runs its own etcd at embedded_listen and keeps its data in data_dir.
# endpoints: [https://etcd0:2379, https://etcd1:2379, https://etcd2:2379]
# cacert: /etc/freshd/ca.pem
# cert: /etc/freshd/client.pem
# key: /etc/freshd/client-key.pem
# user: freshd            # give the password in FRESHD_PASSWORD
prefix: /freshd/
embedded_listen: 127.0.0.1:23790
data_dir: freshd-data

# Or let three daemons share that etcd. Only peer_listen differs between their files.
# peers: [freshd0:23800, freshd1:23800, freshd2:23800]
# peer_listen: freshd0:23800
# peer_certs: /run/credentials/freshd.service   # the systemd unit copies /etc/freshd/peer there

# The dashboard, API and metrics. Set web_config, for TLS and passwords, before leaving loopback.
listen: 127.0.0.1:9479
# web_config: /etc/freshd/web.yaml
max_shard_metrics: 1000

# Where HAProxy asks for the servers' weights. It has no authentication, and only reads.
# agent_listen: 127.0.0.1:9480

election_ttl: 5s
# Every daemon probes, so that each can steer by itself. false leaves that to the active one.
standby_probes: true
# With a number, only so many daemons probe each shard, so more daemons carry more shards.
probers: all
log_level: info
log_format: text

# SIGHUP reloads stability, defaults and sources.
stability:
  settle: 5m          # how long a merely better pair must stay better
  min_gain: 0.01      # how much of the mean age other leaders must save
  max_input_age: 10m  # how long a measurement is good for

# Any top-level field of a spec, for shards that do not state it.
# defaults:
#   target: {mean_age: 50ms}
#   capacity: {reads_per_node: 5000}

# sources:
#   - {kind: redis, shard: cache, url: "redis://cache0:6379"}
#   - {kind: mysql, shard: carts, url: "mysql://freshd@carts0/freshd", password: "${DB_PASSWORD}", exclude: [reports0]}
#   - {kind: patroni, shard: orders, path: /service/orders}
#   - {kind: postgres, shard: orders, url: "postgres://freshd@db0/app", password: "${DB_PASSWORD}", patroni: /service/orders}
#   - {kind: prometheus, url: "http://prometheus:9090", shard_label: shard, demand: "sum by (shard) (rate(reads_total[1m]))"}
