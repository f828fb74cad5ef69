apiVersion: 1

providers:
  - name: obewatch
    type: file
    options:
      path: /etc/grafana/dashboards
