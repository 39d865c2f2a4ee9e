apiVersion: 1
providers:
  - name: Tailgate
    type: file
    options: {path: /etc/grafana/dashboards}
