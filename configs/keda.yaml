# Sizes the CloudNativePG cluster "orders" by freshd's advice for the shard of that name.
# It follows the docs of KEDA and CloudNativePG, and has not been run against either.
# The Cluster's /scale must give a selector: use CloudNativePG 1.30 or later.
# An apply of the Cluster that has spec.instances undoes the scaling. But do not just delete that line: the next
# apply would then reset a running cluster to one instance. Delete it, and before you apply again run
#   kubectl apply set-last-applied -f cluster.yaml
# With server-side apply, Helm or GitOps, keep the line and have the tool ignore that field.
apiVersion: keda.sh/v1alpha1
kind: ScaledObject
metadata: {name: orders}
spec:
  scaleTargetRef: {apiVersion: postgresql.cnpg.io/v1, kind: Cluster, name: orders}
  # Give the shard's spec the same bounds. Both count the primary.
  minReplicaCount: 3
  maxReplicaCount: 10
  advanced:
    horizontalPodAutoscalerConfig:
      behavior:
        # freshd already holds the size steady. Above ten replicas the HPA's tolerance of 10% would hide
        # a change of one: where Kubernetes has the field, add "tolerance: 0" under both directions.
        scaleUp: {stabilizationWindowSeconds: 0}
        scaleDown: {stabilizationWindowSeconds: 0}
  # There is no fallback: while freshd does not answer, the size stays.
  triggers:
    - type: metrics-api
      # With an average of 1 for each replica, the value is the size.
      metricType: AverageValue
      metadata:
        url: http://freshd.default.svc:9479/api/v1/shards/orders
        format: json
        valueLocation: sizing.replicas
        targetValue: "1"
