# One active daemon and one standby on an etcd that you run. Set the image and the endpoints.
apiVersion: v1
kind: ConfigMap
metadata: {name: freshd}
data:
  freshd.yaml: |
    endpoints: [http://etcd:2379]
    listen: ":9479"
    log_format: json
---
apiVersion: apps/v1
kind: Deployment
metadata: {name: freshd}
spec:
  replicas: 2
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
          livenessProbe:
            httpGet: {path: /healthz, port: http}
          readinessProbe:
            httpGet: {path: /readyz, port: http}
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
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata: {name: freshd}
spec:
  maxUnavailable: 1
  selector:
    matchLabels: {app.kubernetes.io/name: freshd}
