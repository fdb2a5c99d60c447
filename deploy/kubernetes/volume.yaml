# Holds the four folders and the ledger. The storage must have working file locks.
apiVersion: v1
kind: PersistentVolumeClaim
metadata:
  name: sweeper-data
spec:
  # ReadWriteOnce will do if producers, sweeper and workers all run on one node.
  accessModes: [ReadWriteMany]
  resources:
    requests:
      storage: 10Gi
