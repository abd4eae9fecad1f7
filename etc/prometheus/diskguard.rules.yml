# Alerts for diskguard. All but DiskguardDown work through node_exporter's textfile collector too.
# diskguard_concern is what `diskguard status` warns of, so `diskguard ack` quiets these alerts as well.
groups:
  - name: diskguard
    rules:
      - alert: DiskguardArrayDegraded
        expr: diskguard_concern{urgency="critical", code="array_degraded"}
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.device }} on {{ $labels.instance }} lacks a copy. See `diskguard status`."

      - alert: DiskguardVolumeDegraded
        expr: diskguard_concern{urgency="critical", code=~"volume_degraded|array_inactive"}
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.device }} on {{ $labels.instance }} has lost a device or is not running. See `diskguard status`."

      - alert: DiskguardVanished
        expr: diskguard_concern{urgency="critical", code="missing"}
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "The {{ $labels.kind }} {{ $labels.device }} ({{ $labels.id }}) on {{ $labels.instance }} is gone. If you removed it, run `diskguard ack`."

      - alert: DiskguardParityMismatch
        expr: diskguard_concern{urgency="critical", code="mismatch"}
        labels: {severity: critical}
        annotations:
          summary: "The parity of {{ $labels.device }} on {{ $labels.instance }} does not match its data. Compare your files with a backup."

      - alert: DiskguardDiskFailing
        expr: diskguard_concern{urgency="critical", code=~"smart_failed|critical_warning|attribute_failing|self_test_failed|pending_sectors|offline_uncorrectable"}
        labels: {severity: critical}
        annotations:
          summary: "SMART says that {{ $labels.device }} ({{ $labels.id }}) on {{ $labels.instance }} is failing."

      - alert: DiskguardVolumeErrors
        expr: diskguard_concern{urgency="warning", code=~"volume_errors|volume_unknown"}
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.device }} on {{ $labels.instance }} has counted errors, or its health cannot be read. See `diskguard status`."

      - alert: DiskguardBadBlocks
        expr: diskguard_concern{urgency="warning", code="bad_blocks"}
        labels: {severity: warning}
        annotations:
          summary: "md lists {{ $value }} bad sectors on {{ $labels.device }} on {{ $labels.instance }}. See `diskguard status`."

      - alert: DiskguardMismatches
        expr: diskguard_concern{urgency="warning", code="mismatch"}
        labels: {severity: warning}
        annotations:
          summary: "The copies of {{ $labels.device }} on {{ $labels.instance }} differ. Run `diskguard scrub inspect`."

      - alert: DiskguardScrubOverdue
        expr: diskguard_concern{urgency="warning", code=~"scrub_overdue|scrub_late"}
        for: 6h
        labels: {severity: warning}
        annotations:
          summary: "The scrub of {{ $labels.device }} on {{ $labels.instance }} is late. See `diskguard scrub status`."

      - alert: DiskguardSmartDefects
        expr: diskguard_concern{urgency="warning", code=~"reallocated_sectors|reported_uncorrectable"}
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.device }} ({{ $labels.id }}) on {{ $labels.instance }} has {{ $value }} {{ $labels.code }}."

      - alert: DiskguardDiskSymptom
        expr: diskguard_concern{urgency="warning", code=~"ever_unreadable|end_to_end_errors|logged_errors|helium_low|attribute_worn|attribute_failed_before|worn_out|spare_low"}
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.device }} ({{ $labels.id }}) on {{ $labels.instance }} shows {{ $labels.code }}. See `diskguard health`."

      - alert: DiskguardCableErrors
        expr: diskguard_concern{urgency="warning", code="crc_errors"}
        labels: {severity: warning}
        annotations:
          summary: "CRC errors are rising for {{ $labels.device }} ({{ $labels.id }}) on {{ $labels.instance }}. Check the cable; the disk is not at fault."

      - alert: DiskguardDiskHot
        expr: diskguard_concern{urgency="warning", code="hot"}
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.device }} ({{ $labels.id }}) on {{ $labels.instance }} is running hot. Check the fans and the airflow."

      - alert: DiskguardHealthUnknown
        expr: diskguard_concern{urgency="warning", code=~"health_unknown|smart_old"}
        for: 30m
        labels: {severity: warning}
        annotations:
          summary: "The health of {{ $labels.device }} ({{ $labels.id }}) on {{ $labels.instance }} cannot be read. See `diskguard status`."

      - alert: DiskguardSelfTestStuck
        expr: diskguard_concern{urgency="warning", code="test_stuck"}
        labels: {severity: warning}
        annotations:
          summary: "A self-test of {{ $labels.device }} ({{ $labels.id }}) on {{ $labels.instance }} stopped making progress. See `diskguard selftest status`."

      - alert: DiskguardWakeErrors
        expr: diskguard_concern{urgency="warning", code="wake_errors"}
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.device }} on {{ $labels.instance }} gave I/O errors on waking. It stays spinning until `diskguard rearm`."

      - alert: DiskguardWarningsUndelivered
        expr: diskguard_concern{urgency="warning", code="undelivered"}
        for: 30m
        labels: {severity: warning}
        annotations:
          summary: "diskguard on {{ $labels.instance }} cannot deliver its warnings. Run `diskguard notify test`."

      - alert: DiskguardProblems
        expr: diskguard_concern{urgency="warning", code="daemon"}
        for: 30m
        labels: {severity: warning}
        annotations:
          summary: "Part of diskguard on {{ $labels.instance }} keeps failing. See `diskguard status`."

      # These two take every code that has no alert of its own.
      - alert: DiskguardCritical
        expr: |
          diskguard_concern{
            urgency="critical",
            code!~"array_degraded|volume_degraded|array_inactive|missing|mismatch|smart_failed",
            code!~"critical_warning|attribute_failing|self_test_failed|pending_sectors|offline_uncorrectable",
            code!~"stale"
          }
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.device }} on {{ $labels.instance }} has {{ $labels.code }}. See `diskguard status`."

      - alert: DiskguardWarning
        expr: |
          diskguard_concern{
            urgency="warning",
            code!~"volume_errors|volume_unknown|bad_blocks|mismatch|scrub_overdue|scrub_late",
            code!~"reallocated_sectors|reported_uncorrectable|ever_unreadable|end_to_end_errors|logged_errors",
            code!~"helium_low|attribute_worn|attribute_failed_before|worn_out|spare_low|crc_errors|hot",
            code!~"health_unknown|smart_old|test_stuck|wake_errors|undelivered|daemon"
          }
        for: 1m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.device }} on {{ $labels.instance }} has {{ $labels.code }}. See `diskguard status`."

      # A spent budget creeps back up to one cycle, which is then spent at once.
      - alert: DiskguardBudgetExhausted
        expr: |
          avg_over_time(diskguard_disk_budget_remaining_cycles[1h]) < 1
          and diskguard_disk_budget_daily_cycles > 0
          unless diskguard_disk_controlled == 0
          unless on (job, instance) diskguard_dry_run == 1
        for: 2h
        labels: {severity: info}
        annotations:
          summary: "{{ $labels.device }} on {{ $labels.instance }} has spent its wear budget. See `diskguard wakeups`."

      # The timestamp also gives away a textfile that is no longer written, or that has vanished.
      - alert: DiskguardStale
        expr: |
          (diskguard_stale == 1 or time() - last_over_time(diskguard_last_poll_timestamp_seconds[1d]) > 300)
          unless on (job, instance) up == 0
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: "diskguard on {{ $labels.instance }} has stopped polling. See `systemctl status diskguard`."

      - alert: DiskguardDown
        expr: up{job="diskguard"} == 0
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: "diskguard on {{ $labels.instance }} does not answer. See `systemctl status diskguard`."
