# Two daemons on an etcd that you run. Set the image and the endpoints, and add your sources.
# HAProxy's resolvers use no search list, so print its section with whole names. In the namespace shop:
#   --agent freshd-0.freshd-agent.shop.svc.cluster.local:9480 --agent freshd-1.freshd-agent.shop.svc.cluster.local:9480 --resolvers NAME
apiVersion: v1
kind: ConfigMap
metadata: {name: freshd}
data:
  freshd.yaml: |
    endpoints: [http://etcd:2379]
    listen: ":9479"
    agent_listen: ":9480"
    log_format: json
---
apiVersion: apps/v1
kind: StatefulSet
metadata: {name: freshd}
spec:
  replicas: 2
  serviceName: freshd-agent
  podManagementPolicy: Parallel
  # A new daemon has looked at its shards by then, so an update never leaves none that steers.
  minReadySeconds: 10
  selector:
    matchLabels: {app.kubernetes.io/name: freshd}
  template:
    metadata:
      labels: {app.kubernetes.io/name: freshd}
      annotations: {prometheus.io/scrape: "true", prometheus.io/port: "9479"}
    spec:
      automountServiceAccountToken: false
      # A Service called freshd would otherwise add FRESHD_ variables.
      enableServiceLinks: false
      securityContext:
        runAsNonRoot: true
        seccompProfile: {type: RuntimeDefault}
      topologySpreadConstraints:
        - maxSkew: 1
          topologyKey: kubernetes.io/hostname
          whenUnsatisfiable: ScheduleAnyway
          labelSelector:
            matchLabels: {app.kubernetes.io/name: freshd}
      containers:
        - name: freshd
          image: freshd:local
          args: [serve, --config, /etc/freshd/freshd.yaml]
          envFrom:
            - secretRef: {name: freshd, optional: true}
          ports:
            - {name: http, containerPort: 9479}
            - {name: agent, containerPort: 9480}
          # The kubelet could not pass web_config's TLS and login, and /readyz fails without etcd, when
          # the agent and /check are needed most. A daemon whose loop is stuck gives up its place by itself.
          livenessProbe:
            tcpSocket: {port: http}
          readinessProbe:
            tcpSocket: {port: agent}
          resources:
            requests: {cpu: 100m, memory: 128Mi}
            limits: {memory: 1Gi}
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
          volumeMounts:
            - {name: config, mountPath: /etc/freshd, readOnly: true}
      volumes:
        - name: config
          configMap: {name: freshd}
---
apiVersion: v1
kind: Service
metadata: {name: freshd}
spec:
  selector: {app.kubernetes.io/name: freshd}
  ports:
    - {name: http, port: 9479, targetPort: http}
---
# Each daemon has a name of its own, whatever its readiness. HAProxy chooses between them.
apiVersion: v1
kind: Service
metadata: {name: freshd-agent}
spec:
  clusterIP: None
  publishNotReadyAddresses: true
  selector: {app.kubernetes.io/name: freshd}
  ports:
    - {name: agent, port: 9480, targetPort: agent}
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata: {name: freshd}
spec:
  maxUnavailable: 1
  selector:
    matchLabels: {app.kubernetes.io/name: freshd}
