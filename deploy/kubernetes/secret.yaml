# A placeholder. Keep the real one out of version control.
apiVersion: v1
kind: Secret
metadata:
  name: sweeper
type: Opaque
stringData:
  broker: amqp://sweeper:change-me@rabbitmq:5672
