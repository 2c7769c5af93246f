# Alerts for Prometheus. Name this file under rule_files, and scrape the daemons as the job tamp-hsm.
groups:
  - name: tamp-hsm
    rules:
      - alert: TampHsmDown
        expr: up{job="tamp-hsm"} == 0
        for: 5m
        labels:
          severity: critical
        annotations:
          summary: The daemon on {{ $labels.instance }} does not answer, so no root can be removed there.
      - alert: TampHsmTokenNotReady
        expr: tamp_hsm_token_state{state="ready"} == 0
        for: 5m
        labels:
          severity: critical
        annotations:
          summary: The token on {{ $labels.instance }} is not ready. The daemon's log says why.
      - alert: TampHsmExportOutOfDate
        expr: tamp_hsm_exports_current == 0
        for: 2m
        labels:
          severity: critical
        annotations:
          summary: An export on {{ $labels.instance }} is out of date, and may trust a removed root.
      - alert: TampHsmOnChangeFailed
        expr: tamp_hsm_on_change_failed == 1 or tamp_hsm_on_change_pending == 1
        for: 5m
        labels:
          severity: critical
        annotations:
          summary: The --on-change command fails on {{ $labels.instance }}, so programs may still trust a removed root.
      - alert: TampHsmAnchorExpiresSoon
        expr: tamp_hsm_next_expiry_timestamp_seconds - time() < 30 * 86400
        for: 1h
        labels:
          severity: warning
        annotations:
          summary: An anchor on {{ $labels.instance }} expires within 30 days.
      - alert: TampHsmRequestsRefused
        # `status --record` sends a used number on purpose, so those refusals do not count.
        expr: |
          sum without (type, outcome) (
            increase(tamp_hsm_requests_total{outcome!="success"}[15m])
            unless tamp_hsm_requests_total{type="statusQuery",outcome="seqNumFailure"}
          ) > 10
        for: 5m
        labels:
          severity: warning
        annotations:
          summary: The store on {{ $labels.instance }} refuses many requests. Its audit log says whose.
      - alert: TampHsmFeedStale
        # A new store's feed is stale until one fetch has verified.
        expr: tamp_hsm_feed_stale == 1
        for: 30m
        labels:
          severity: critical
        annotations:
          summary: The store on {{ $labels.instance }} has no recent publication, so it may trust a removed root.
      - alert: TampHsmFeedNotTaken
        expr: tamp_hsm_feed_error == 1 or tamp_hsm_feed_problems > 0
        for: 1h
        labels:
          severity: warning
        annotations:
          summary: The store on {{ $labels.instance }} does not take its feed, or all of it. The daemon's log says why.
  # These read the file of `tamp-hsm status --prometheus`, for stores that Prometheus cannot reach.
  - name: tamp-hsm-status
    rules:
      - alert: TampHsmStoreRolledBack
        expr: tamp_hsm_status_store_state{status="rolledBack"} == 1
        labels:
          severity: critical
        annotations:
          summary: The store {{ $labels.store }} has gone back to an older state.
      - alert: TampHsmStoreNotOk
        expr: sum without (status) (tamp_hsm_status_store_state{status="ok"}) == 0
        for: 1h
        labels:
          severity: critical
        annotations:
          summary: The store {{ $labels.store }} is not ok, and may trust a removed root. Run tamp-hsm status to see why.
      - alert: TampHsmStatusNotRun
        expr: time() - tamp_hsm_status_run_timestamp_seconds > 3 * 3600
        labels:
          severity: warning
        annotations:
          summary: tamp-hsm status has not finished on {{ $labels.instance }} for three hours, so its findings are old.
      - alert: TampHsmStatusMissing
        # Without its file, the alerts above cannot fire. Take this one out if you do not run `status --prometheus`.
        expr: |
          (last_over_time(tamp_hsm_status_run_timestamp_seconds[1d]) * 0 unless tamp_hsm_status_run_timestamp_seconds)
          or absent(last_over_time(tamp_hsm_status_run_timestamp_seconds[1d]))
        for: 30m
        labels:
          severity: critical
        annotations:
          summary: The file of tamp-hsm status is missing, so no alert tells of its stores.
