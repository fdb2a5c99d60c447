apiVersion: batch/v1
kind: CronJob
metadata:
  name: sweeper
spec:
  schedule: "* * * * *"
  # Not enough by itself: a slot can start twice. The run lock on the volume sees to the rest.
  concurrencyPolicy: Forbid
  startingDeadlineSeconds: 120
  successfulJobsHistoryLimit: 1
  failedJobsHistoryLimit: 3
  jobTemplate:
    spec:
      activeDeadlineSeconds: 1800
      backoffLimit: 2
      podFailurePolicy:
        rules:
          # Wrong config (2) and a partial run (3) are not cured by trying again at once.
          - action: FailJob
            onExitCodes:
              containerName: sweeper
              operator: In
              values: [2, 3]
          - action: Ignore
            onPodConditions:
              - type: DisruptionTarget
                status: "True"
      template:
        metadata:
          labels:
            app.kubernetes.io/name: sweeper
        spec:
          restartPolicy: Never
          terminationGracePeriodSeconds: 30
          automountServiceAccountToken: false
          enableServiceLinks: false
          securityContext:
            runAsNonRoot: true
            runAsUser: 1000
            runAsGroup: 1000
            fsGroup: 1000
            # Otherwise every start would chown every file, which also restarts their settling.
            fsGroupChangePolicy: OnRootMismatch
            seccompProfile:
              type: RuntimeDefault
          initContainers:
            # Safe here and nowhere else: a pod does not start unless its volume is mounted.
            - name: unread
              image: sweeper
              command: [mkdir, -p, -m, "2775", /data/unread]
              resources:
                requests: { cpu: 10m, memory: 16Mi }
                limits: { memory: 32Mi }
              securityContext:
                allowPrivilegeEscalation: false
                readOnlyRootFilesystem: true
                capabilities:
                  drop: [ALL]
              volumeMounts:
                - { name: data, mountPath: /data }
          containers:
            - name: sweeper
              image: sweeper
              command: [sweeper]
              args: [run, --once, --config, /config/sweeper.yaml]
              resources:
                requests: { cpu: 250m, memory: 256Mi }
                # Room for a million files in one run.
                limits: { memory: 768Mi }
              securityContext:
                allowPrivilegeEscalation: false
                readOnlyRootFilesystem: true
                capabilities:
                  drop: [ALL]
              volumeMounts:
                # The parent, once. With a subPath for each folder, every move would be a copy.
                - { name: data, mountPath: /data }
                - { name: config, mountPath: /config, readOnly: true }
                - { name: secrets, mountPath: /secrets, readOnly: true }
          volumes:
            - name: data
              persistentVolumeClaim: { claimName: sweeper-data }
            - name: config
              configMap: { name: sweeper }
            - name: secrets
              secret: { secretName: sweeper }
