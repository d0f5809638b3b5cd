global:
  scrape_interval: 15s
  evaluation_interval: 15s

rule_files:
  - alerts.yml

scrape_configs:
  # The alerts expect this job name.
  - job_name: tiercache
    dns_sd_configs:
      - names: [_tiercache-admin._tcp.cache.example.org]
