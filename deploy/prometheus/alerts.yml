# Each alert has a test in alerts.test.yml, and an entry under its name in docs/runbook.md.
# Every daemon reports the same figures from the database, so those are never summed.
groups:
  - name: santulan-daemon
    rules:
      - alert: SantulanDaemonDown
        expr: up{job="santulan"} == 0
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: "The daemon at {{ $labels.instance }} does not answer."

      - alert: SantulanNoDaemonScraped
        expr: absent(up{job="santulan"})
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: "Prometheus has no daemon to scrape."

      - alert: SantulanDatabaseDown
        expr: santulan_database_up == 0
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: "The daemon at {{ $labels.instance }} cannot reach the database."

      - alert: SantulanIngestBlocked
        expr: santulan_ingest_blocked == 1
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "The daemon at {{ $labels.instance }} can store nothing, in the database or in its spool."

      - alert: SantulanSpoolNotDraining
        expr: santulan_spool_bytes > 0 and santulan_database_up == 1
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "The spool at {{ $labels.instance }} holds data although the database answers."

      - alert: SantulanSpoolFilling
        expr: santulan_spool_bytes / (santulan_spool_limit_bytes > 0) > 0.5
        labels: {severity: critical}
        annotations:
          summary: "The spool at {{ $labels.instance }} is {{ $value | humanizePercentage }} full."

      - alert: SantulanSpoolDamaged
        expr: santulan_spool_damaged_files > 0
        labels: {severity: critical}
        annotations:
          summary: "Damaged spool files at {{ $labels.instance }}: {{ $value }}."

      - alert: SantulanTaskRestarting
        expr: increase(santulan_task_restarts_total[15m]) > 2
        labels: {severity: warning}
        annotations:
          summary: "The {{ $labels.task }} task at {{ $labels.instance }} keeps failing."

      - alert: SantulanFiguresMissing
        expr: santulan_figures_up == 0 and on (instance) santulan_database_up == 1
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "The daemon at {{ $labels.instance }} has no {{ $labels.source }} figures, so their alerts are blind."

  - name: santulan-meters
    rules:
      - alert: SantulanBrokerUnsubscribed
        expr: santulan_mqtt_subscribed == 0 and santulan_mqtt_owner == 1
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: "The daemon at {{ $labels.instance }} has no MQTT subscription."

      - alert: SantulanBrokerLostSession
        # A session that was lost while the daemon was stopped makes the counter start at 1, which is no increase.
        expr: >-
          increase(santulan_mqtt_lost_sessions_total[1h]) > 0
          or (santulan_mqtt_lost_sessions_total > 0 and on (instance) time() - santulan_process_start_time_seconds < 3600)
        labels: {severity: warning}
        annotations:
          summary: "The broker forgot the session of {{ $labels.instance }}, and its backlog with it."

      - alert: SantulanGatewayDown
        expr: max by (gateway) (santulan_modbus_gateway_up) == 0
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "The Modbus gateway {{ $labels.gateway }} cannot be reached."

      - alert: SantulanDlmsGatewayDown
        expr: max by (gateway) (santulan_dlms_gateway_up) == 0
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "The DLMS gateway {{ $labels.gateway }} cannot be reached."

      - alert: SantulanMetersMisconfigured
        expr: santulan_modbus_meters_misconfigured > 0 or santulan_dlms_meters_misconfigured > 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "Meters that {{ $labels.instance }} cannot poll, for a bad profile or unit: {{ $value }}."

      - alert: SantulanMetersSilent
        expr: max by (driver) (santulan_meters_silent) > 0
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "Silent {{ $labels.driver }} meters: {{ $value }}."

      - alert: SantulanReadingsStale
        expr: min by (driver) (santulan_newest_block_age_seconds) > 1800
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: "No {{ $labels.driver }} meter has delivered a block for {{ $value | humanizeDuration }}."

      - alert: SantulanReadingsIncomplete
        expr: max by (driver) (santulan_completeness_ratio) < 0.98
        for: 30m
        labels: {severity: warning}
        annotations:
          summary: "Only {{ $value | humanizePercentage }} of the last 24 hours' {{ $labels.driver }} blocks are stored."

      - alert: SantulanReadingsConflicting
        expr: sum by (driver) (increase(santulan_readings_total{outcome="conflicting"}[1h])) > 0
        labels: {severity: warning}
        annotations:
          summary: "A meter on {{ $labels.driver }} sent a different value for a block that is stored."

      - alert: SantulanPayloadsRejected
        expr: sum by (cause) (increase(santulan_rejections_total[1h])) > 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "Meters' data is being set aside as {{ $labels.cause }}."

      - alert: SantulanInboxFileFailed
        expr: increase(santulan_inbox_files_total{outcome="failed"}[1h]) > 0
        labels: {severity: warning}
        annotations:
          summary: "A file in the watched folder of {{ $labels.instance }} was refused."

  - name: santulan-accounts
    rules:
      - alert: SantulanJobFailing
        expr: sum by (task) (increase(santulan_job_runs_total{outcome="failed"}[20m])) > 0
        for: 30m
        labels: {severity: warning}
        annotations:
          summary: "The {{ $labels.task }} job keeps failing."

      - alert: SantulanJobStalled
        expr: sum by (task) (increase(santulan_job_runs_total{outcome!="elsewhere"}[30m])) == 0
        for: 30m
        labels: {severity: warning}
        annotations:
          summary: "No daemon has finished the {{ $labels.task }} job for an hour."

      - alert: SantulanBlocksUnpriced
        expr: max by (day) (santulan_unpriced_blocks{day!="today"}) > 0
        for: 12h
        labels: {severity: warning}
        annotations:
          summary: "Unpriced blocks from {{ $labels.day }}: {{ $value }}. Their week cannot be issued."

      - alert: SantulanChecksOpen
        expr: max by (account, check) (santulan_checks_open) > 0
        for: 1h
        labels: {severity: warning}
        annotations:
          summary: "Open {{ $labels.check }} checks on drafts of the {{ $labels.account }} account: {{ $value }}."

      - alert: SantulanSignChangeDue
        # No delay: the entity can act only in the block that is running, or the next.
        expr: min by (entity) (santulan_entity_blocks_to_violation) <= 1
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.entity }} must change the sign of its deviation. Blocks that may still go the same way: {{ $value }}."

      - alert: SantulanDuesOverdue
        expr: max by (entity) (santulan_overdue_rupees) > 0
        for: 1h
        labels: {severity: warning}
        annotations:
          summary: '{{ $labels.entity }} has Rs {{ $value | printf "%.2f" }} overdue.'

      - alert: SantulanLcShort
        expr: max by (entity) (santulan_lc_shortfall_rupees) > 0
        for: 1h
        labels: {severity: warning}
        annotations:
          summary: 'The letter of credit of {{ $labels.entity }} is Rs {{ $value | printf "%.2f" }} short.'

  - name: santulan-backups
    rules:
      - alert: SantulanBackupOld
        expr: min(santulan_backup_age_seconds) > 26 * 3600
        for: 1h
        labels: {severity: critical}
        annotations:
          summary: "There is no good backup from the last 26 hours."

      - alert: SantulanBackupUnverified
        expr: min(santulan_verified_backup_age_seconds) > 8 * 86400
        for: 1h
        labels: {severity: warning}
        annotations:
          summary: "No backup from the last 8 days has been verified."
