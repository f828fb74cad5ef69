rule_files: [rules.yml]
evaluation_interval: 10s

tests:
  - name: a quiet pair fires only the heartbeat, whatever a drill says
    interval: 10s
    input_series:
      - {series: 'up{job="obewatch", instance="a", site="plant"}', values: 1x60}
      - {series: 'up{job="obewatch", instance="b", site="plant"}', values: 1x60}
      - {series: 'obewatch_obe_exceeded{job="obewatch", instance="a", site="plant"}', values: 0x60}
      - {series: 'obewatch_obe_exceeded{job="obewatch", instance="b", site="plant"}', values: 0x60}
      - {series: 'obewatch_drill_obe_exceeded{site="plant"}', values: 1x60}
      - {series: 'obewatch_drill_alarm_active{kind="blind", site="plant"}', values: 1x60}
    promql_expr_test:
      - expr: count by (alertname, alertstate) (ALERTS)
        eval_time: 10m
        exp_samples:
          - {labels: '{alertname="ObewatchHeartbeat", alertstate="firing"}', value: 1}

  - name: a pair makes one alert at once, which lasts until both are reset
    interval: 10s
    input_series:
      - {series: 'obewatch_obe_exceeded{instance="a", site="plant"}', values: 0 1x5 0x60}
      - {series: 'obewatch_obe_exceeded{instance="b", site="plant"}', values: 0 0 1x50 0x14}
      - {series: 'obewatch_obe_exceeded{instance="c", site="other"}', values: 0x67}
    alert_rule_test:
      - {alertname: ObewatchObeExceeded, eval_time: 0s}
      - &exceeded
        alertname: ObewatchObeExceeded
        eval_time: 10s
        exp_alerts:
          - exp_labels: {site: plant, severity: critical, via: scrape}
            exp_annotations: {summary: OBE EXCEEDED at plant}
      - {<<: *exceeded, eval_time: 30s}
      - {<<: *exceeded, eval_time: 8m}
      - {alertname: ObewatchObeExceeded, eval_time: 10m}
      - {alertname: ObewatchDaemonsDisagree, eval_time: 5m}
      - alertname: ObewatchDaemonsDisagree
        eval_time: 7m
        exp_alerts:
          - exp_labels: {site: plant, severity: warning, via: scrape}
            exp_annotations: {summary: Only one seismic monitor says exceeded at plant}

  - name: the SSE has an alert of its own
    interval: 10s
    input_series:
      - {series: 'obewatch_sse_exceeded{instance="a", site="plant"}', values: 0 1 0}
    alert_rule_test:
      - alertname: ObewatchSseExceeded
        eval_time: 10s
        exp_alerts:
          - exp_labels: {site: plant, severity: critical, via: scrape}
            exp_annotations: {summary: SSE EXCEEDED at plant}
      - {alertname: ObewatchObeExceeded, eval_time: 10s}
      - {alertname: ObewatchSseExceeded, eval_time: 20s}

  - name: the other alarms fire once for a pair, and end with their series
    interval: 10s
    input_series:
      - series: obewatch_alarm_active{kind="obe_indeterminate", subject="e59", instance="a", site="plant"}
        values: 1x6
      - series: obewatch_alarm_active{kind="obe_indeterminate", subject="e00", instance="b", site="plant"}
        values: 1x6
      - series: obewatch_alarm_active{kind="blind", instance="a", site="plant"}
        values: 1 1 stale
      - series: obewatch_alarm_active{kind="self_test", instance="b", site="plant"}
        values: 1x6
      - series: obewatch_alarm_active{kind="paging_failed", subject="sms", instance="a", site="plant"}
        values: 1x6
    alert_rule_test:
      - alertname: ObewatchObeIndeterminate
        eval_time: 0s
        exp_alerts:
          - exp_labels: {site: plant, severity: critical, via: scrape}
            exp_annotations: {summary: OBE INDETERMINATE at plant}
      - alertname: ObewatchBlind
        eval_time: 10s
        exp_alerts:
          - exp_labels: {site: plant, severity: critical, via: scrape}
            exp_annotations: {summary: Seismic monitoring is BLIND at plant}
      - {alertname: ObewatchBlind, eval_time: 20s}
      - alertname: ObewatchSelfTest
        eval_time: 0s
        exp_alerts:
          - exp_labels: {site: plant, severity: critical, via: scrape}
            exp_annotations: {summary: Seismic self-test FAILED at plant}
      - alertname: ObewatchPagingFailed
        eval_time: 0s
        exp_alerts:
          - exp_labels: {site: plant, subject: sms, severity: warning, via: scrape}
            exp_annotations: {summary: Paging route sms is failing at plant}

  - name: one daemon dies, and then the other's port is taken by something else
    interval: 10s
    input_series:
      - {series: 'up{job="obewatch", instance="a", site="plant"}', values: 1 0x30}
      - {series: 'up{job="obewatch", instance="b", site="plant"}', values: 1x31}
      - series: obewatch_obe_exceeded{job="obewatch", instance="a", site="plant"}
        values: 0 stale
      - series: obewatch_obe_exceeded{job="obewatch", instance="b", site="plant"}
        values: 0x17 stale
    alert_rule_test:
      - {alertname: ObewatchDaemonDown, eval_time: 50s}
      - alertname: ObewatchDaemonDown
        eval_time: 2m
        exp_alerts:
          - exp_labels: {site: plant, instance: a, severity: warning, via: scrape}
            exp_annotations: {summary: Seismic monitor a does not answer at plant}
      - {alertname: ObewatchDaemonAbsent, eval_time: 3m20s}
      - alertname: ObewatchDaemonAbsent
        eval_time: 3m30s
        exp_alerts:
          - exp_labels: {site: plant, severity: critical, via: scrape}
            exp_annotations: {summary: No seismic monitor answers at plant}

  - name: no daemon is being scraped at all
    alert_rule_test:
      - alertname: ObewatchDaemonAbsent
        eval_time: 1m
        exp_alerts:
          - exp_labels: {job: obewatch, severity: critical, via: scrape}
            exp_annotations: {summary: No seismic monitor answers at any site}
