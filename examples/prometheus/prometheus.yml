# For a Prometheus on the service's machine, and `qrun serve --http 9830`.
global:
  scrape_interval: 15s
  evaluation_interval: 15s

rule_files:
  - alerts.yml

scrape_configs:
  # The alert QrmiDown goes by this name.
  - job_name: qrmi
    static_configs:
      - targets: ["127.0.0.1:9830"]
