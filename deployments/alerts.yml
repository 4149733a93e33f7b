# Example rules for Prometheus, on the file that `hdmc serve --metrics` keeps.
groups:
  - name: hdmc
    rules:
      - alert: HdmcStalled
        # Under cron, allow for the interval and for the longest batch.
        expr: time() - hdmc_last_scan_timestamp_seconds > 900 or absent(hdmc_last_scan_timestamp_seconds)
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.root }} has not been scanned for 15 minutes. Run hdmc status."
      - alert: HdmcQueueGrowing
        expr: hdmc_queue_batches > 10 and deriv(hdmc_queue_batches[1h]) > 0
        for: 30m
        labels: {severity: warning}
        annotations:
          summary: "Batches arrive at {{ $labels.root }} faster than they are analysed."
      - alert: HdmcHistoryShrank
        expr: hdmc_history_entries < max_over_time(hdmc_history_entries[7d]) or hdmc_damaged_records > 0
        labels: {severity: critical}
        annotations:
          summary: "Records of {{ $labels.root }} were damaged or put back. Run hdmc history."
