apiVersion: 1
providers:
  - name: Santulan
    folder: Santulan
    type: file
    allowUiUpdates: false
    options:
      path: /etc/grafana/santulan
