apiVersion: v1
kind: ConfigMap
metadata:
  name: sweeper
data:
  sweeper.yaml: |
    dir: /data
    brokerFile: /secrets/broker
    queue: sweeper.files
    queueType: quorum
    include: "*.txt"
    # Ends a long run in good order before activeDeadlineSeconds does.
    maxDuration: 25m
