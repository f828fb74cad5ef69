global:
  scrape_interval: 5s
  evaluation_interval: 5s

rule_files: [rules.yml]

alerting:
  alertmanagers:
    - static_configs:
        - targets: ["alertmanager:9093"]

scrape_configs:
  # rules.yml and the dashboard expect this job name.
  - job_name: obewatch
    # The daemon names its own site. The label below names it when the daemon cannot.
    honor_labels: true
    static_configs:
      - targets: ["obewatch:9464"]  # list both daemons of a pair
        labels:
          site: plant
