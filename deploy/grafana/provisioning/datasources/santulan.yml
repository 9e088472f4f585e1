# The dashboards name these two by uid, so the uids must not change. Grafana fills in the variables and the file.
apiVersion: 1
datasources:
  - name: Santulan metrics
    uid: santulan-metrics
    type: prometheus
    access: proxy
    url: $SANTULAN_PROMETHEUS_URL
    jsonData:
      timeInterval: 15s

  - name: Santulan reports
    uid: santulan-reports
    type: grafana-postgresql-datasource
    access: proxy
    url: $SANTULAN_DATABASE_HOST
    user: santulan_reader
    jsonData:
      database: santulan  # Here, and not at the top level, where Grafana 12.2 no longer finds it.
      sslmode: $SANTULAN_DATABASE_SSLMODE
      postgresVersion: 1500
      maxOpenConns: 8
    secureJsonData:
      password: $__file{/etc/grafana/santulan_reader_password}
