global:
  scrape_interval: 10s
  evaluation_interval: 10s

rule_files: [rules.yml]

scrape_configs:
  - job_name: feederwise
    authorization:
      credentials_file: /run/secrets/http_token
    static_configs:
      # One entry for each controller. The rules and the dashboard tell sites apart by this label.
      - targets: ["feederwise:8080"]
        labels: {site: depot}
