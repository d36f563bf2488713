apiVersion: 1
providers:
  - name: feederwise
    type: file
    options: {path: /etc/grafana/dashboards}
