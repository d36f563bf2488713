apiVersion: v1
kind: Service
metadata:
  name: feederwise
spec:
  clusterIP: None
  ports:
    - {name: ocpp, port: 9000, targetPort: ocpp}
    - {name: http, port: 8080, targetPort: http}
