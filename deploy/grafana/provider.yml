apiVersion: 1

providers:
  - name: truebeat
    type: file
    options:
      path: /etc/grafana/dashboards
