# Replace the three URLs at the end with your own receivers. docs/paging.md explains the labels.

global:
  # A pushed alert lapses this long after the last daemon stops renewing it. Keep it from
  # 1 to 30 minutes: daemons renew every 15 s, and reuse an `occurrence` after an hour.
  resolve_timeout: 5m

route:
  receiver: maintenance
  # Without `occurrence`, a second earthquake or an alarm that comes back would wait for group_interval.
  group_by: [alertname, site, via, occurrence, run]
  group_wait: 30s
  group_interval: 1m
  repeat_interval: 12h
  routes:
    - matchers: ['alertname="ObewatchHeartbeat"']
      receiver: heartbeat
      group_wait: 0s
      group_interval: 30s
      repeat_interval: 30s
    - matchers: ['severity="critical"']
      receiver: control-room
      group_wait: 0s
      repeat_interval: 30m
      routes:
        # Wait for the daemon's own, more detailed alert, which inhibits this one.
        - matchers: ['via="scrape"']
          group_wait: 10s

inhibit_rules:
  # Prometheus's rules page only when the daemon's push has not arrived.
  - source_matchers: ['via="push"']
    target_matchers: ['via="scrape"']
    equal: [alertname, site]
  - source_matchers: ['alertname="ObewatchDaemonAbsent"']
    target_matchers: ['alertname="ObewatchDaemonDown"']
    equal: [site]

# Never send "resolved": an alert also lapses when its daemon dies, and that is no all-clear.
receivers:
  - name: control-room
    webhook_configs:
      - url: http://gateway.invalid/control-room
        send_resolved: false
  - name: maintenance
    webhook_configs:
      - url: http://gateway.invalid/maintenance
        send_resolved: false
  # Something outside this machine, which raises an alarm when these calls stop.
  - name: heartbeat
    webhook_configs:
      - url: http://gateway.invalid/heartbeat
        send_resolved: false
