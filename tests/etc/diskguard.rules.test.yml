# Cases for `promtool test rules`. In each, the host "nas" must raise the alert and the others must not.
rule_files: [../../etc/prometheus/diskguard.rules.yml]
evaluation_interval: 1m

tests:
  - name: a degraded array, and the full form of an alert
    interval: 1m
    input_series:
      - {series: 'diskguard_concern{instance="nas", device="md0", code="array_degraded", urgency="critical"}', values: _ _ 1x5 stale}
    alert_rule_test:
      - {eval_time: 1m, alertname: DiskguardArrayDegraded}
      - eval_time: 4m
        alertname: DiskguardArrayDegraded
        exp_alerts:
          - exp_labels: {severity: critical, instance: nas, device: md0, code: array_degraded, urgency: critical}
            exp_annotations: {summary: 'md0 on nas lacks a copy. See `diskguard status`.'}
      - {eval_time: 10m, alertname: DiskguardArrayDegraded}

  - name: a problem that passes raises nothing
    interval: 1m
    input_series:
      - {series: 'diskguard_concern{instance="nas", code="daemon", urgency="warning"}', values: 1x40}
      - {series: 'diskguard_concern{instance="brief", code="daemon", urgency="warning"}', values: _x29 1x10}
    promql_expr_test:
      - expr: &firing count by (alertname, instance) (ALERTS{alertstate="firing"})
        eval_time: 35m
        exp_samples: [{labels: '{alertname="DiskguardProblems", instance="nas"}', value: 1}]

  - name: a budget that is spent as soon as it refills
    interval: 5m
    input_series:
      - series: 'diskguard_disk_budget_remaining_cycles{instance="nas", device="sda"}'
        values: 0+0.1x11 0+0.1x11 0+0.1x11 0+0.1x11
      - {series: 'diskguard_disk_budget_daily_cycles{instance="nas", device="sda"}', values: 28x47}
      - {series: 'diskguard_disk_budget_remaining_cycles{instance="recovers", device="sda"}', values: 0+0.1x47}
      - {series: 'diskguard_disk_budget_daily_cycles{instance="recovers", device="sda"}', values: 28x47}
      - {series: 'diskguard_disk_budget_remaining_cycles{instance="watched", device="sda"}', values: 0x47}
      - {series: 'diskguard_disk_budget_daily_cycles{instance="watched", device="sda"}', values: 28x47}
      - {series: 'diskguard_disk_controlled{instance="watched", device="sda"}', values: 0x47}
      - {series: 'diskguard_disk_budget_remaining_cycles{instance="never", device="sda"}', values: 0x47}
      - {series: 'diskguard_disk_budget_daily_cycles{instance="never", device="sda"}', values: 0x47}
    promql_expr_test:
      - expr: *firing
        eval_time: 3h
        exp_samples: [{labels: '{alertname="DiskguardBudgetExhausted", instance="nas"}', value: 1}]

  - name: a daemon that stalls, is down, or leaves its textfile frozen or missing
    interval: 1m
    input_series:
      - {series: 'diskguard_stale{instance="well"}', values: 0x30}
      - {series: 'diskguard_last_poll_timestamp_seconds{instance="well"}', values: 0+60x30}
      - {series: 'diskguard_stale{instance="nas-stalled"}', values: 0x9 1x20}
      - {series: 'diskguard_last_poll_timestamp_seconds{instance="nas-stalled"}', values: 0+60x9 540x20}
      - {series: 'diskguard_stale{instance="nas-frozen"}', values: 0x30}
      - {series: 'diskguard_last_poll_timestamp_seconds{instance="nas-frozen"}', values: 0+60x9 540x20}
      - {series: 'diskguard_last_poll_timestamp_seconds{instance="nas-missing"}', values: 0+60x9 stale}
      - {series: 'diskguard_last_poll_timestamp_seconds{job="diskguard", instance="nas-down"}', values: 0+60x9 stale}
      - {series: 'up{job="diskguard", instance="nas-down"}', values: 1x9 0x20}
      - {series: 'up{job="other", instance="other"}', values: 0x30}
    promql_expr_test:
      - {expr: *firing, eval_time: 12m, exp_samples: []}
      - expr: *firing
        eval_time: 25m
        exp_samples:
          - {labels: '{alertname="DiskguardStale", instance="nas-stalled"}', value: 1}
          - {labels: '{alertname="DiskguardStale", instance="nas-frozen"}', value: 1}
          - {labels: '{alertname="DiskguardStale", instance="nas-missing"}', value: 1}
          - {labels: '{alertname="DiskguardDown", instance="nas-down"}', value: 1}
