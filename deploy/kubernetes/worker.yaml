apiVersion: apps/v1
kind: Deployment
metadata:
  name: sweeper-worker
spec:
  replicas: 2
  selector:
    matchLabels:
      app.kubernetes.io/name: sweeper-worker
  template:
    metadata:
      labels:
        app.kubernetes.io/name: sweeper-worker
    spec:
      # Longer than --timeout, so that running commands can finish.
      terminationGracePeriodSeconds: 310
      # Lets the pause container reap whatever the commands leave behind.
      shareProcessNamespace: true
      automountServiceAccountToken: false
      enableServiceLinks: false
      securityContext:
        runAsNonRoot: true
        runAsUser: 1000
        runAsGroup: 1000
        fsGroup: 1000
        fsGroupChangePolicy: OnRootMismatch
        seccompProfile:
          type: RuntimeDefault
      containers:
        - name: worker
          image: sweeper
          command: [sweeper]
          # Put your own command after the --, in an image built FROM sweeper's.
          # The workers share the ledger on the volume, so none repeats what another has finished.
          args: [consume, --config, /config/sweeper.yaml, --timeout, 5m, --, wc, -c, "{}"]
          resources:
            requests: { cpu: 100m, memory: 128Mi }
            limits: { memory: 512Mi }
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities:
              drop: [ALL]
          volumeMounts:
            - { name: data, mountPath: /data }
            - { name: config, mountPath: /config, readOnly: true }
            - { name: secrets, mountPath: /secrets, readOnly: true }
            - { name: tmp, mountPath: /tmp }
      volumes:
        - name: data
          persistentVolumeClaim: { claimName: sweeper-data }
        - name: config
          configMap: { name: sweeper }
        - name: secrets
          secret: { secretName: sweeper }
        - name: tmp
          emptyDir: {}
