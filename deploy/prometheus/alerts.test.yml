# promtool test rules alerts.test.yml. A sample comes each minute. Each alert is first quiet, and then fires.
rule_files: [alerts.yml]
evaluation_interval: 1m

tests:
  - interval: 1m
    input_series:
      - {series: 'up{job="santulan",instance="a"}', values: 1x4 0x9}
      - {series: 'up{job="santulan",instance="b"}', values: 1x14}
      - {series: 'up{job="other",instance="c"}', values: 0x14}
    alert_rule_test:
      - {alertname: SantulanDaemonDown, eval_time: 6m}
      - alertname: SantulanDaemonDown
        eval_time: 8m
        exp_alerts:
          - exp_labels: {severity: critical, job: santulan, instance: a}
            exp_annotations: {summary: "The daemon at a does not answer."}

  - interval: 1m
    input_series:
      - {series: 'up{job="santulan",instance="a"}', values: 1x4 stale}
    alert_rule_test:
      - {alertname: SantulanNoDaemonScraped, eval_time: 8m}
      - alertname: SantulanNoDaemonScraped
        eval_time: 12m
        exp_alerts:
          - exp_labels: {severity: critical, job: santulan}
            exp_annotations: {summary: "Prometheus has no daemon to scrape."}

  - interval: 1m
    input_series:
      - {series: 'santulan_database_up{instance="a"}', values: 1 0 1 1 1 0x9}
    alert_rule_test:
      - {alertname: SantulanDatabaseDown, eval_time: 6m}
      - alertname: SantulanDatabaseDown
        eval_time: 8m
        exp_alerts:
          - exp_labels: {severity: critical, instance: a}
            exp_annotations: {summary: "The daemon at a cannot reach the database."}

  - interval: 1m
    input_series:
      - {series: 'santulan_ingest_blocked{instance="a"}', values: 0x4 1x9}
    alert_rule_test:
      - {alertname: SantulanIngestBlocked, eval_time: 5m}
      - alertname: SantulanIngestBlocked
        eval_time: 7m
        exp_alerts:
          - exp_labels: {severity: critical, instance: a}
            exp_annotations: {summary: "The daemon at a can store nothing, in the database or in its spool."}

  - interval: 1m
    input_series:
      - {series: 'santulan_spool_bytes{instance="a"}', values: 4096x60}
      - {series: 'santulan_database_up{instance="a"}', values: 0x19 1x40}
    alert_rule_test:
      - {alertname: SantulanSpoolNotDraining, eval_time: 30m}
      - alertname: SantulanSpoolNotDraining
        eval_time: 36m
        exp_alerts:
          - exp_labels: {severity: warning, instance: a}
            exp_annotations: {summary: "The spool at a holds data although the database answers."}

  - interval: 1m
    input_series:
      - {series: 'santulan_spool_bytes{instance="a"}', values: 0+100x9}
      - {series: 'santulan_spool_limit_bytes{instance="a"}', values: 1000x9}
      - {series: 'santulan_spool_bytes{instance="b"}', values: 10x9}
      - {series: 'santulan_spool_limit_bytes{instance="b"}', values: 0x9}
    alert_rule_test:
      - {alertname: SantulanSpoolFilling, eval_time: 5m}
      - alertname: SantulanSpoolFilling
        eval_time: 6m
        exp_alerts:
          - exp_labels: {severity: critical, instance: a}
            exp_annotations: {summary: "The spool at a is 60% full."}

  - interval: 1m
    input_series:
      - {series: 'santulan_spool_damaged_files{instance="a"}', values: 0x4 2x4}
    alert_rule_test:
      - {alertname: SantulanSpoolDamaged, eval_time: 4m}
      - alertname: SantulanSpoolDamaged
        eval_time: 5m
        exp_alerts:
          - exp_labels: {severity: critical, instance: a}
            exp_annotations: {summary: "Damaged spool files at a: 2."}

  - interval: 1m
    input_series:
      - {series: 'santulan_task_restarts_total{instance="a",task="sink"}', values: 0x19 1x19 2+1x9}
    alert_rule_test:
      - {alertname: SantulanTaskRestarting, eval_time: 30m}
      - alertname: SantulanTaskRestarting
        eval_time: 45m
        exp_alerts:
          - exp_labels: {severity: warning, instance: a, task: sink}
            exp_annotations: {summary: "The sink task at a keeps failing."}

  - interval: 1m
    input_series:
      - {series: 'santulan_figures_up{instance="a",source="fund"}', values: 0x40}
      - {series: 'santulan_database_up{instance="a"}', values: 0x19 1x20}
    alert_rule_test:
      - {alertname: SantulanFiguresMissing, eval_time: 25m}
      - alertname: SantulanFiguresMissing
        eval_time: 31m
        exp_alerts:
          - exp_labels: {severity: warning, instance: a, source: fund}
            exp_annotations: {summary: "The daemon at a has no fund figures, so their alerts are blind."}

  - interval: 1m
    input_series:
      - {series: 'santulan_mqtt_subscribed{instance="a"}', values: 1x9 0x9}
      - {series: 'santulan_mqtt_owner{instance="a"}', values: 1x19}
      - {series: 'santulan_mqtt_subscribed{instance="standby"}', values: 0x19}
      - {series: 'santulan_mqtt_owner{instance="standby"}', values: 0x19}
    alert_rule_test:
      - {alertname: SantulanBrokerUnsubscribed, eval_time: 14m}
      - alertname: SantulanBrokerUnsubscribed
        eval_time: 16m
        exp_alerts:
          - exp_labels: {severity: critical, instance: a}
            exp_annotations: {summary: "The daemon at a has no MQTT subscription."}

  - interval: 1m
    input_series:
      - {series: 'santulan_mqtt_lost_sessions_total{instance="a"}', values: 0x9 1x9}
    alert_rule_test:
      - {alertname: SantulanBrokerLostSession, eval_time: 9m}
      - alertname: SantulanBrokerLostSession
        eval_time: 11m
        exp_alerts:
          - exp_labels: {severity: warning, instance: a}
            exp_annotations: {summary: "The broker forgot the session of a, and its backlog with it."}

  - interval: 1m
    input_series:
      - {series: 'santulan_mqtt_lost_sessions_total{instance="a"}', values: 1x70}
      - {series: 'santulan_process_start_time_seconds{instance="a"}', values: 0x70}
    alert_rule_test:
      - alertname: SantulanBrokerLostSession
        eval_time: 5m
        exp_alerts:
          - exp_labels: {severity: warning, instance: a}
            exp_annotations: {summary: "The broker forgot the session of a, and its backlog with it."}
      - {alertname: SantulanBrokerLostSession, eval_time: 65m}

  - interval: 1m
    input_series:
      - {series: 'santulan_modbus_gateway_up{instance="a",gateway="north:502"}', values: 1x4 0x20}
      - {series: 'santulan_modbus_gateway_up{instance="a",gateway="south:502"}', values: 1x25}
    alert_rule_test:
      - {alertname: SantulanGatewayDown, eval_time: 19m}
      - alertname: SantulanGatewayDown
        eval_time: 21m
        exp_alerts:
          - exp_labels: {severity: warning, gateway: "north:502"}
            exp_annotations: {summary: "The Modbus gateway north:502 cannot be reached."}

  - interval: 1m
    input_series:
      - {series: 'santulan_dlms_gateway_up{instance="a",gateway="wrapper://east:4059"}', values: 1x4 0x20}
      - {series: 'santulan_modbus_meters_misconfigured{instance="a"}', values: 0x25}
      - {series: 'santulan_dlms_meters_misconfigured{instance="a"}', values: 2x25}
    alert_rule_test:
      - {alertname: SantulanDlmsGatewayDown, eval_time: 19m}
      - alertname: SantulanDlmsGatewayDown
        eval_time: 21m
        exp_alerts:
          - exp_labels: {severity: warning, gateway: "wrapper://east:4059"}
            exp_annotations: {summary: "The DLMS gateway wrapper://east:4059 cannot be reached."}
      - alertname: SantulanMetersMisconfigured
        eval_time: 6m
        exp_alerts:
          - exp_labels: {severity: warning, instance: a}
            exp_annotations: {summary: "Meters that a cannot poll, for a bad profile or unit: 2."}

  - interval: 1m
    input_series:
      - {series: 'santulan_modbus_meters_misconfigured{instance="a"}', values: 0x4 3x9}
    alert_rule_test:
      - {alertname: SantulanMetersMisconfigured, eval_time: 9m}
      - alertname: SantulanMetersMisconfigured
        eval_time: 11m
        exp_alerts:
          - exp_labels: {severity: warning, instance: a}
            exp_annotations: {summary: "Meters that a cannot poll, for a bad profile or unit: 3."}

  - interval: 1m
    input_series:
      - {series: 'santulan_meters_silent{instance="a",driver="mqtt"}', values: 0x4 4x20}
      - {series: 'santulan_meters_silent{instance="b",driver="mqtt"}', values: 0x4 4x20}
    alert_rule_test:
      - {alertname: SantulanMetersSilent, eval_time: 19m}
      - alertname: SantulanMetersSilent
        eval_time: 21m
        exp_alerts:
          - exp_labels: {severity: warning, driver: mqtt}
            exp_annotations: {summary: "Silent mqtt meters: 4."}

  - interval: 1m
    input_series:
      - {series: 'santulan_newest_block_age_seconds{instance="a",driver="modbus"}', values: 0+60x60}
    alert_rule_test:
      - {alertname: SantulanReadingsStale, eval_time: 35m}
      - alertname: SantulanReadingsStale
        eval_time: 40m
        exp_alerts:
          - exp_labels: {severity: critical, driver: modbus}
            exp_annotations: {summary: "No modbus meter has delivered a block for 40m 0s."}

  - interval: 1m
    input_series:
      - {series: 'santulan_completeness_ratio{instance="a",driver="mqtt"}', values: 0.99x39 0.95x40}
    alert_rule_test:
      - {alertname: SantulanReadingsIncomplete, eval_time: 60m}
      - alertname: SantulanReadingsIncomplete
        eval_time: 71m
        exp_alerts:
          - exp_labels: {severity: warning, driver: mqtt}
            exp_annotations: {summary: "Only 95% of the last 24 hours' mqtt blocks are stored."}

  - interval: 1m
    input_series:
      - {series: 'santulan_readings_total{instance="a",driver="mqtt",outcome="conflicting"}', values: 0x9 1x9}
      - {series: 'santulan_readings_total{instance="a",driver="mqtt",outcome="repeated"}', values: 0+5x19}
    alert_rule_test:
      - {alertname: SantulanReadingsConflicting, eval_time: 9m}
      - alertname: SantulanReadingsConflicting
        eval_time: 11m
        exp_alerts:
          - exp_labels: {severity: warning, driver: mqtt}
            exp_annotations: {summary: "A meter on mqtt sent a different value for a block that is stored."}

  - interval: 1m
    input_series:
      - {series: 'santulan_rejections_total{instance="a",driver="mqtt",cause="misaligned"}', values: 0x9 7x9}
    alert_rule_test:
      - {alertname: SantulanPayloadsRejected, eval_time: 14m}
      - alertname: SantulanPayloadsRejected
        eval_time: 16m
        exp_alerts:
          - exp_labels: {severity: warning, cause: misaligned}
            exp_annotations: {summary: "Meters' data is being set aside as misaligned."}

  - interval: 1m
    input_series:
      - {series: 'santulan_inbox_files_total{instance="a",outcome="failed"}', values: 0x9 1x9}
      - {series: 'santulan_inbox_files_total{instance="a",outcome="done"}', values: 0+1x19}
    alert_rule_test:
      - {alertname: SantulanInboxFileFailed, eval_time: 9m}
      - alertname: SantulanInboxFileFailed
        eval_time: 11m
        exp_alerts:
          - exp_labels: {severity: warning, instance: a, outcome: failed}
            exp_annotations: {summary: "A file in the watched folder of a was refused."}

  - interval: 1m
    input_series:
      - {series: 'santulan_job_runs_total{instance="a",task="week",outcome="failed"}', values: 0x9 1+1x40}
      - {series: 'santulan_job_runs_total{instance="a",task="day",outcome="failed"}', values: 0x14 1x35}
    alert_rule_test:
      - {alertname: SantulanJobFailing, eval_time: 35m}
      - alertname: SantulanJobFailing
        eval_time: 41m
        exp_alerts:
          - exp_labels: {severity: warning, task: week}
            exp_annotations: {summary: "The week job keeps failing."}

  - interval: 1m
    input_series:
      - {series: 'santulan_job_runs_total{instance="a",task="day",outcome="ok"}', values: 0+1x9 9x70}
      - {series: 'santulan_job_runs_total{instance="b",task="day",outcome="elsewhere"}', values: 0+1x80}
      - {series: 'santulan_job_runs_total{instance="a",task="week",outcome="ok"}', values: 0x80}
      - {series: 'santulan_job_runs_total{instance="b",task="week",outcome="ok"}', values: 0+1x80}
    alert_rule_test:
      - {alertname: SantulanJobStalled, eval_time: 65m}
      - alertname: SantulanJobStalled
        eval_time: 72m
        exp_alerts:
          - exp_labels: {severity: warning, task: day}
            exp_annotations: {summary: "No daemon has finished the day job for an hour."}

  - interval: 1m
    input_series:
      - {series: 'santulan_unpriced_blocks{instance="a",day="yesterday"}', values: 8x730}
      - {series: 'santulan_unpriced_blocks{instance="a",day="today"}', values: 40x730}
    alert_rule_test:
      - {alertname: SantulanBlocksUnpriced, eval_time: 11h}
      - alertname: SantulanBlocksUnpriced
        eval_time: 721m
        exp_alerts:
          - exp_labels: {severity: warning, day: yesterday}
            exp_annotations: {summary: "Unpriced blocks from yesterday: 8. Their week cannot be issued."}

  - interval: 1m
    input_series:
      - {series: 'santulan_checks_open{instance="a",account="deviation",check="size"}', values: 2x70}
    alert_rule_test:
      - {alertname: SantulanChecksOpen, eval_time: 59m}
      - alertname: SantulanChecksOpen
        eval_time: 61m
        exp_alerts:
          - exp_labels: {severity: warning, account: deviation, check: size}
            exp_annotations: {summary: "Open size checks on drafts of the deviation account: 2."}

  - interval: 1m
    input_series:
      - {series: 'santulan_entity_blocks_to_violation{instance="a",entity="AMBER"}', values: 3x14 2x14 1x14}
      - {series: 'santulan_entity_blocks_to_violation{instance="a",entity="BERYL"}', values: 5x44}
    alert_rule_test:
      - {alertname: SantulanSignChangeDue, eval_time: 29m}
      - alertname: SantulanSignChangeDue
        eval_time: 30m
        exp_alerts:
          - exp_labels: {severity: warning, entity: AMBER}
            exp_annotations: {summary: "AMBER must change the sign of its deviation. Blocks that may still go the same way: 1."}

  - interval: 1m
    input_series:
      - {series: 'santulan_overdue_rupees{instance="a",entity="AMBER"}', values: 0x9 1250000.5x70}
      - {series: 'santulan_overdue_rupees{instance="b",entity="AMBER"}', values: 0x9 1250000.5x70}
      - {series: 'santulan_overdue_rupees{instance="a",entity="BERYL"}', values: 0x80}
    alert_rule_test:
      - {alertname: SantulanDuesOverdue, eval_time: 69m}
      - alertname: SantulanDuesOverdue
        eval_time: 71m
        exp_alerts:
          - exp_labels: {severity: warning, entity: AMBER}
            exp_annotations: {summary: "AMBER has Rs 1250000.50 overdue."}

  - interval: 1m
    input_series:
      - {series: 'santulan_lc_shortfall_rupees{instance="a",entity="AMBER"}', values: 0x9 400000x70}
    alert_rule_test:
      - {alertname: SantulanLcShort, eval_time: 69m}
      - alertname: SantulanLcShort
        eval_time: 71m
        exp_alerts:
          - exp_labels: {severity: warning, entity: AMBER}
            exp_annotations: {summary: "The letter of credit of AMBER is Rs 400000.00 short."}

  - interval: 1m
    input_series:
      - {series: 'santulan_backup_age_seconds{instance="a"}', values: 93000+60x80}
      - {series: 'santulan_verified_backup_age_seconds{instance="a"}', values: 690600+60x80}
    alert_rule_test:
      - {alertname: SantulanBackupOld, eval_time: 69m}
      - {alertname: SantulanBackupUnverified, eval_time: 69m}
      - alertname: SantulanBackupOld
        eval_time: 73m
        exp_alerts:
          - exp_labels: {severity: critical}
            exp_annotations: {summary: "There is no good backup from the last 26 hours."}
      - alertname: SantulanBackupUnverified
        eval_time: 73m
        exp_alerts:
          - exp_labels: {severity: warning}
            exp_annotations: {summary: "No backup from the last 8 days has been verified."}
