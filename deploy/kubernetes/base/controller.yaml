# Two controllers would each hand out the whole fuse. Unlike a Deployment, a StatefulSet never starts a pod
# before the old one is known to be gone, and the chargers' leases cover the gap.
apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: feederwise
spec:
  replicas: 1
  serviceName: feederwise
  selector:
    matchLabels: {app.kubernetes.io/name: feederwise}
  template:
    metadata:
      labels: {app.kubernetes.io/name: feederwise}
    spec:
      automountServiceAccountToken: false
      enableServiceLinks: false
      terminationGracePeriodSeconds: 20
      securityContext:
        runAsNonRoot: true
        runAsUser: 10001
        runAsGroup: 10001
        fsGroup: 10001
        seccompProfile: {type: RuntimeDefault}
      containers:
        - name: controller
          image: feederwise
          args: [run, /etc/feederwise/site.yaml]
          envFrom:
            - secretRef: {name: feederwise}
          ports:
            - {name: ocpp, containerPort: 9000}
            - {name: http, containerPort: 8080}
          startupProbe:
            httpGet: {path: /readyz, port: http}
            periodSeconds: 2
            failureThreshold: 90
          readinessProbe:
            httpGet: {path: /readyz, port: http}
            periodSeconds: 5
            timeoutSeconds: 3
          livenessProbe:
            httpGet: {path: /healthz, port: http}
            periodSeconds: 10
            timeoutSeconds: 5
          # No limit on CPU: throttling would delay a reduction.
          resources:
            requests: {cpu: 250m, memory: 512Mi}
            limits: {memory: 1536Mi}
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
          volumeMounts:
            - {name: site, mountPath: /etc/feederwise, readOnly: true}
            - {name: state, mountPath: /var/lib/feederwise}
            - {name: tmp, mountPath: /tmp}
      volumes:
        - name: site
          configMap: {name: site}
        - name: tmp
          emptyDir: {}
  volumeClaimTemplates:
    - metadata:
        name: state
      spec:
        # A second replica would claim a volume of its own. The quota below refuses it.
        accessModes: [ReadWriteOncePod]
        resources:
          requests: {storage: 2Gi}
---
apiVersion: v1
kind: ResourceQuota
metadata:
  name: one-controller
spec:
  hard: {persistentvolumeclaims: "1"}
