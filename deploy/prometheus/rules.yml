# After a change: promtool test rules rules_test.yml
#
# A daemon pushes its alarms to Alertmanager itself. The first group fires under the same
# names in case that push fails. The second group reports a daemon that has stopped answering.
# A drill's metrics are named obewatch_drill_*, so it fires nothing here.

groups:
  - name: obewatch-alarms
    rules:
      - alert: ObewatchObeExceeded
        expr: max by (site) (obewatch_obe_exceeded) == 1
        labels: {severity: critical, via: scrape}
        annotations:
          summary: OBE EXCEEDED at {{ $labels.site }}

      # This reads the alarm, because an earlier exceedance would hide it in obewatch_obe_state.
      - alert: ObewatchObeIndeterminate
        expr: max by (site) (obewatch_alarm_active{kind="obe_indeterminate"}) == 1
        labels: {severity: critical, via: scrape}
        annotations:
          summary: OBE INDETERMINATE at {{ $labels.site }}

      - alert: ObewatchSseExceeded
        expr: max by (site) (obewatch_sse_exceeded) == 1
        labels: {severity: critical, via: scrape}
        annotations:
          summary: SSE EXCEEDED at {{ $labels.site }}

      - alert: ObewatchBlind
        expr: max by (site) (obewatch_alarm_active{kind="blind"}) == 1
        labels: {severity: critical, via: scrape}
        annotations:
          summary: Seismic monitoring is BLIND at {{ $labels.site }}

      - alert: ObewatchSelfTest
        expr: max by (site) (obewatch_alarm_active{kind="self_test"}) == 1
        labels: {severity: critical, via: scrape}
        annotations:
          summary: Seismic self-test FAILED at {{ $labels.site }}

      - alert: ObewatchPagingFailed
        expr: max by (site, subject) (obewatch_alarm_active{kind="paging_failed"}) == 1
        labels: {severity: warning, via: scrape}
        annotations:
          summary: Paging route {{ $labels.subject }} is failing at {{ $labels.site }}

  - name: obewatch-daemons
    rules:
      # `up` is not enough: a drill, or another program, may have taken the port.
      - record: instance:obewatch_reporting:bool
        expr: |
          (up{job="obewatch"} and on (job, instance) obewatch_obe_exceeded)
          or up{job="obewatch"} * 0

      - alert: ObewatchDaemonAbsent
        expr: max by (site) (instance:obewatch_reporting:bool) == 0 or absent(up{job="obewatch"})
        for: 30s
        labels: {severity: critical, via: scrape}
        annotations:
          summary: No seismic monitor answers at {{ or $labels.site "any site" }}

      # This waits longer than a restart takes, and than ObewatchDaemonAbsent, which inhibits it.
      - alert: ObewatchDaemonDown
        expr: max by (site, instance) (instance:obewatch_reporting:bool) == 0
        for: 1m
        labels: {severity: warning, via: scrape}
        annotations:
          summary: Seismic monitor {{ $labels.instance }} does not answer at {{ $labels.site }}

      - alert: ObewatchDaemonsDisagree
        expr: max by (site) (obewatch_obe_exceeded) > min by (site) (obewatch_obe_exceeded)
        for: 5m
        labels: {severity: warning, via: scrape}
        annotations:
          summary: Only one seismic monitor says exceeded at {{ $labels.site }}

      # The dead man's switch. It always fires; what receives it alarms when it stops.
      - alert: ObewatchHeartbeat
        expr: vector(1)
        labels: {severity: none, via: scrape}
        annotations:
          summary: Prometheus and Alertmanager are working
