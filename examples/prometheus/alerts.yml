# The times suit tasks of seconds to minutes. Change them to suit your site.
groups:
  - name: qrmi-service
    rules:
      - alert: QrmiDown
        expr: up{job="qrmi"} == 0
        for: 2m
        labels: { severity: critical }
        annotations:
          summary: "The QRMI service at {{ $labels.instance }} does not answer."
          action: Read its log and start it again. Leases and tasks carry on, but waiting clients give up after five minutes.

      - alert: QrmiFailing
        expr: qrmi_healthy == 0
        for: 1m
        labels: { severity: critical }
        annotations:
          summary: "The QRMI service at {{ $labels.instance }} runs, but cannot serve."
          action: Its /health names the cause, such as a store that cannot write or a deleted socket.

      - alert: QrmiDiskLow
        # A payload or a result can take 500 MiB.
        expr: qrmi_disk_free_bytes < 2 * 2^30 or qrmi_disk_free_bytes < 0.05 * qrmi_disk_size_bytes
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: "The state folder's disk has {{ $value | humanize1024 }}B left."
          action: Free some space, or lower keep_days in the config and run `qrun admin reload`. A full disk stops all tasks.

      - alert: QrmiSlurmLost
        expr: time() - qrmi_slurm_last_contact_timestamp_seconds > 120
        for: 3m
        labels: { severity: critical }
        annotations:
          summary: "The QRMI service at {{ $labels.instance }} has lost Slurm, so ended jobs keep their QPUs."
          action: Run `squeue` as the service's user, with its SLURM_CONF. Check slurmctld and munge.

      - alert: QrmiReloadFailed
        expr: qrmi_config_last_reload_successful == 0
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: The config file was refused, and the service may not start with it either.
          action: Run `qrun admin check` on the file, mend it, and run `qrun admin reload`.

  - name: qrmi-resources
    rules:
      - alert: QrmiResourceUnavailable
        expr: qrmi_resource_state{state="unavailable"} == 1 unless ignoring (state) qrmi_resource_drained == 1
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.resource }} is unavailable."
          action: "`qrun admin status` gives the reason. For planned work, `qrun admin drain` silences this."

      - alert: QrmiIdleWhileWorkWaits
        # The counters show use between two scrapes, which the gauges would miss.
        expr: |
          min_over_time(qrmi_tasks_queued[5m]) > 0
          and increase(qrmi_lane_busy_seconds_total[5m]) == 0
          and increase(qrmi_lane_held_idle_seconds_total[5m]) == 0
          unless qrmi_resource_drained == 1
        for: 1m
        labels: { severity: critical }
        annotations:
          summary: "{{ $labels.resource }} has run nothing for five minutes, while {{ $value }} tasks wait."
          action: >-
            Look in the log for results that cannot be fetched or stored, and in `qrun admin status` for a lease that
            waits for several QPUs at once.

      - alert: QrmiHeldButIdle
        expr: |
          rate(qrmi_lane_held_idle_seconds_total[30m]) / qrmi_lanes > 0.9
          and (qrmi_tasks_queued > 0 or qrmi_slurm_pending_lanes > 0 or sum without (mode) (qrmi_leases_waiting) > 0)
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.resource }} was held but idle for {{ $value | humanizePercentage }} of half an hour, and others wait."
          action: "`qrun admin status` names the holder. Ask them to use the on-demand mode, or run `qrun admin revoke`."

      - alert: QrmiTasksFailing
        expr: |
          sum without (outcome) (increase(qrmi_tasks_ended_total{outcome="failed"}[15m])) >= 5
          > 0.5 * sum without (outcome) (increase(qrmi_tasks_ended_total[15m]))
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: "Most tasks on {{ $labels.resource }} fail."
          action: >-
            qrmi_task_failures_total has the codes. authentication_failed and backend_unavailable are the site's to mend,
            while task_failed and vendor_refused mostly come of one user's payloads.

      - alert: QrmiVendorFaults
        expr: |
          sum without (outcome) (rate(qrmi_vendor_requests_total{outcome=~"broken|denied"}[10m]))
          / sum without (outcome) (rate(qrmi_vendor_requests_total[10m])) > 0.25
          unless qrmi_resource_drained == 1
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: "{{ $value | humanizePercentage }} of the requests to the vendor of {{ $labels.resource }} fail."
          action: Run `qrun admin check` with --connect on the config file. It tries the key, the API and the bucket.

      - alert: QrmiCalibrationStale
        expr: |
          qrmi_calibration_age_seconds > 48 * 3600
          and ignoring (type, simulated) qrmi_resource_info{simulated="false"}
        for: 30m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.resource }} was last calibrated {{ $value | humanizeDuration }} ago."
          action: Ask the vendor. Until then, circuits are transpiled for errors that may have drifted.
