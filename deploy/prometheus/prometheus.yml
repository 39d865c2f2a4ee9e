global:
  scrape_interval: 15s
  evaluation_interval: 15s

rule_files: [alerts.yml]

scrape_configs:
  # One job for each ledger: the rules and the dashboard take a job's targets for replicas.
  - job_name: tailgate
    authorization:
      credentials_file: /run/secrets/reader_token
    static_configs:
      - targets: ["tailgate:8000"]
