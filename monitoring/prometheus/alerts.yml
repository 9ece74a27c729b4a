# A series moves between workers with its partition, so each rule first takes the maximum over workers.
groups:
  - name: sellthrough
    rules:
      - alert: SellthroughWorkerDown
        expr: up{job="sellthrough"} == 0 or absent(up{job="sellthrough"})
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: A worker does not answer, or there is none.
          action: Read the last line of its log, which names the cause, and start it again.
      - alert: SellthroughWorkerStalled
        expr: sellthrough_ready == 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: A worker runs but does not price.
          action: Ask its /readyz for the cause, and check Kafka and Redis.
      - alert: SellthroughLag
        expr: max by (partition) (sellthrough_consumer_lag) > 10000
        for: 2m
        labels: {severity: warning}
        annotations:
          summary: Buyers are waiting for prices.
          action: Add workers, up to one a partition. If one product fills a worker, split its stock over several ids.
      - alert: SellthroughDeadLetters
        expr: increase((max by (partition) (sellthrough_dead_letters_total))[10m:15s]) > 0
        labels: {severity: warning}
        annotations:
          summary: A producer sends records that cannot be read.
          action: Read the reasons on the dead-letters topic, fix the producer, and send the records again.
      - alert: SellthroughSellingOutEarly
        expr: >-
          max by (product) (
            (sellthrough_stock_sold / (sellthrough_stock_sold + sellthrough_stock_remaining)
              - sellthrough_sale_progress_ratio > 0.3)
            and sellthrough_stock_remaining > 0 and sellthrough_sale_open == 1)
        for: 1m
        labels: {severity: warning}
        annotations:
          summary: A sale is far ahead of its plan.
          action: Raise its max_price or buyers with `sellthrough update`, or switch it to the adaptive policy.
      - alert: SellthroughStockLeftNearEnd
        expr: >-
          max by (product) (
            (sellthrough_stock_remaining / (sellthrough_stock_sold + sellthrough_stock_remaining) > 0.3)
            and sellthrough_sale_progress_ratio > 0.85 and sellthrough_sale_open == 1)
        for: 1m
        labels: {severity: warning}
        annotations:
          summary: A sale is nearly over with much of its stock unsold.
          action: Lower its min_price, move ends_at later, or bring more buyers.
