# For `promtool test rules`. Each alert must fire for the instance `bad`, and not for `good`.
rule_files:
  - alerts.yml
tests:
  - name: TampHsmDown
    interval: 1m
    input_series:
      - series: up{job="tamp-hsm",instance="bad"}
        values: 0x120
      - series: up{job="tamp-hsm",instance="good"}
        values: 1x120
    alert_rule_test:
      - eval_time: 90m
        alertname: TampHsmDown
        exp_alerts:
          - exp_labels: { job: tamp-hsm, instance: bad, severity: critical }
            exp_annotations:
              summary: The daemon on bad does not answer, so no root can be removed there.
  - name: TampHsmTokenNotReady
    interval: 1m
    input_series:
      - series: tamp_hsm_token_state{state="ready",instance="bad"}
        values: 0x120
      - series: tamp_hsm_token_state{state="ready",instance="good"}
        values: 1x88 0 1x30
    alert_rule_test:
      - eval_time: 90m
        alertname: TampHsmTokenNotReady
        exp_alerts:
          - exp_labels: { state: ready, instance: bad, severity: critical }
            exp_annotations:
              summary: The token on bad is not ready. The daemon's log says why.
  - name: TampHsmExportOutOfDate
    interval: 1m
    input_series:
      - series: tamp_hsm_exports_current{instance="bad"}
        values: 0x120
      - series: tamp_hsm_exports_current{instance="good"}
        values: 1x120
    alert_rule_test:
      - eval_time: 90m
        alertname: TampHsmExportOutOfDate
        exp_alerts:
          - exp_labels: { instance: bad, severity: critical }
            exp_annotations:
              summary: An export on bad is out of date, and may trust a removed root.
  - name: TampHsmOnChangeFailed
    interval: 1m
    input_series:
      - series: tamp_hsm_on_change_failed{instance="bad"}
        values: 1x120
      - series: tamp_hsm_on_change_failed{instance="good"}
        values: 0x120
    alert_rule_test:
      - eval_time: 90m
        alertname: TampHsmOnChangeFailed
        exp_alerts:
          - exp_labels: { instance: bad, severity: critical }
            exp_annotations:
              summary: The --on-change command fails on bad, so programs may still trust a removed root.
  - name: TampHsmAnchorExpiresSoon
    interval: 1m
    input_series:
      - series: tamp_hsm_next_expiry_timestamp_seconds{instance="bad"}
        values: 2505600x120
      - series: tamp_hsm_next_expiry_timestamp_seconds{instance="good"}
        values: 2678400x120
    alert_rule_test:
      - eval_time: 90m
        alertname: TampHsmAnchorExpiresSoon
        exp_alerts:
          - exp_labels: { instance: bad, severity: warning }
            exp_annotations:
              summary: An anchor on bad expires within 30 days.
  - name: TampHsmRequestsRefused
    interval: 1m
    input_series:
      - series: tamp_hsm_requests_total{type="update",outcome="signatureFailure",instance="bad"}
        values: 0+2x120
      - series: tamp_hsm_requests_total{type="statusQuery",outcome="seqNumFailure",instance="good"}
        values: 0+2x120
      - series: tamp_hsm_requests_total{type="update",outcome="success",instance="good"}
        values: 0+2x120
    alert_rule_test:
      - eval_time: 90m
        alertname: TampHsmRequestsRefused
        exp_alerts:
          - exp_labels: { instance: bad, severity: warning }
            exp_annotations:
              summary: The store on bad refuses many requests. Its audit log says whose.
  - name: TampHsmFeedStale
    interval: 1m
    input_series:
      - series: tamp_hsm_feed_stale{instance="bad"}
        values: 1x60
      - series: tamp_hsm_feed_stale{instance="restarted"}
        values: 0x40 1x20
    alert_rule_test:
      - eval_time: 50m
        alertname: TampHsmFeedStale
        exp_alerts:
          - exp_labels: { instance: bad, severity: critical }
            exp_annotations:
              summary: The store on bad has no recent publication, so it may trust a removed root.
  - name: TampHsmFeedNotTaken
    interval: 1m
    input_series:
      - series: tamp_hsm_feed_error{instance="bad",reason="refused"}
        values: 1x120
      - series: tamp_hsm_feed_error{instance="good",reason="refused"}
        values: 0x120
    alert_rule_test:
      - eval_time: 90m
        alertname: TampHsmFeedNotTaken
        exp_alerts:
          - exp_labels: { instance: bad, reason: refused, severity: warning }
            exp_annotations:
              summary: The store on bad does not take its feed, or all of it. The daemon's log says why.
  - interval: 1m
    input_series:
      - { series: 'tamp_hsm_status_store_state{store="a",status="ok"}', values: 0x240 }
      - { series: 'tamp_hsm_status_store_state{store="a",status="rolledBack"}', values: 1x240 }
      - { series: 'tamp_hsm_status_store_state{store="b",status="ok"}', values: 1x240 }
      - { series: 'tamp_hsm_status_run_timestamp_seconds{instance="ops"}', values: 0x240 }
    promql_expr_test:
      - expr: count by (alertname, store) (ALERTS{alertstate="firing"})
        eval_time: 4h
        exp_samples:
          - { labels: '{alertname="TampHsmStoreRolledBack",store="a"}', value: 1 }
          - { labels: '{alertname="TampHsmStoreNotOk",store="a"}', value: 1 }
          - { labels: '{alertname="TampHsmStatusNotRun"}', value: 1 }
  - name: TampHsmStatusMissing, with no file at all
    alert_rule_test:
      - eval_time: 1h
        alertname: TampHsmStatusMissing
        exp_alerts:
          - exp_labels: { severity: critical }
            exp_annotations:
              summary: The file of tamp-hsm status is missing, so no alert tells of its stores.
  - name: TampHsmStatusMissing, with one file of two
    interval: 1m
    input_series:
      - { series: 'tamp_hsm_status_run_timestamp_seconds{instance="bad"}', values: 0x10 }
      - { series: 'tamp_hsm_status_run_timestamp_seconds{instance="good"}', values: 0x120 }
    alert_rule_test:
      - eval_time: 1h
        alertname: TampHsmStatusMissing
        exp_alerts:
          - exp_labels: { instance: bad, severity: critical }
            exp_annotations:
              summary: The file of tamp-hsm status is missing, so no alert tells of its stores.
