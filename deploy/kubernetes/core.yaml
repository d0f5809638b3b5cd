# The tier that asks origins.
apiVersion: v1
kind: ConfigMap
metadata:
  name: core
  namespace: tiercache
data:
  tiercached.toml: |
    tier = "core"
    http = "off"
    data-dir = "/var/cache/tiercache"
    capacity = "400GiB"
    memory = "2GiB"
    grpc = "0.0.0.0:7420"
    admin = "0.0.0.0:7422"
    tls-ca = "/etc/tiercache/tls/ca.crt"
    tls-cert = "/etc/tiercache/tls/tls.crt"
    tls-key = "/etc/tiercache/tls/tls.key"
---
# Headless, so that _tiercache._tcp.core.tiercache.svc.cluster.local lists the ready pods.
apiVersion: v1
kind: Service
metadata:
  name: core
  namespace: tiercache
spec:
  clusterIP: None
  selector: {app.kubernetes.io/name: tiercache, app.kubernetes.io/component: core}
  ports:
    - {name: tiercache, port: 7420}
    - {name: admin, port: 7422}
---
apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: core
  namespace: tiercache
spec:
  serviceName: core
  replicas: 2
  podManagementPolicy: Parallel
  selector:
    matchLabels: &labels {app.kubernetes.io/name: tiercache, app.kubernetes.io/component: core}
  template:
    metadata:
      labels: *labels
      annotations: {prometheus.io/scrape: "true", prometheus.io/port: "7422"}
    spec:
      automountServiceAccountToken: false
      securityContext:
        runAsNonRoot: true
        runAsUser: 742
        runAsGroup: 742
        fsGroup: 742
        fsGroupChangePolicy: OnRootMismatch
        seccompProfile: {type: RuntimeDefault}
      topologySpreadConstraints:
        - maxSkew: 1
          topologyKey: kubernetes.io/hostname
          whenUnsatisfiable: ScheduleAnyway
          labelSelector: {matchLabels: *labels}
      containers:
        - name: tiercached
          image: tiercache
          command: [tiercached, --config, /etc/tiercache/settings/tiercached.toml]
          ports:
            - {name: tiercache, containerPort: 7420}
            - {name: admin, containerPort: 7422}
          startupProbe:
            httpGet: {path: /healthz, port: admin}
            periodSeconds: 2
            failureThreshold: 150
          readinessProbe:
            httpGet: {path: /healthz, port: admin}
            periodSeconds: 5
          livenessProbe:
            httpGet: {path: /healthz, port: admin}
            timeoutSeconds: 5
            failureThreshold: 6
          resources:
            requests: {cpu: "1", memory: 3Gi}
            limits: {memory: 3Gi}
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
          volumeMounts:
            - {name: store, mountPath: /var/cache/tiercache}
            - {name: settings, mountPath: /etc/tiercache/settings, readOnly: true}
            - {name: tls, mountPath: /etc/tiercache/tls, readOnly: true}
      volumes:
        - name: settings
          configMap: {name: core}
        - name: tls
          secret: {secretName: tiercache-tls, defaultMode: 288}  # 0440
  volumeClaimTemplates:
    - metadata:
        name: store
      spec:
        accessModes: [ReadWriteOnce]
        resources:
          requests: {storage: 500Gi}
