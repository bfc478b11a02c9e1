global:
  scrape_interval: 15s
  evaluation_interval: 15s

rule_files:
  - alerts.yml

# Compose's DNS answers with one address for each container, so replicas are found as they come.
scrape_configs:
  - job_name: truebeat-api
    dns_sd_configs:
      - { names: [api], type: A, port: 8000 }

  - job_name: truebeat-worker
    dns_sd_configs:
      - { names: [workers], type: A, port: 9100 }
