global:
  scrape_interval: 15s
  evaluation_interval: 15s

rule_files:
  - alerts.yml

scrape_configs:
  - job_name: santulan
    file_sd_configs:
      - files: [targets.yml]

# Alerts show on the dashboards and in Prometheus. To have them sent, name your Alertmanager:
# alerting:
#   alertmanagers:
#     - static_configs:
#         - targets: ["127.0.0.1:9093"]
