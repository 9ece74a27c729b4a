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
      - alert: SellthroughServerUnreachable
        expr: sellthrough_stuck{cause=~"kafka|redis"} == 1
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: A worker gets no answer from Kafka or Redis.
          action: Bring back the server that the label `cause` names; `sellthrough doctor` shows which part is away.
      - alert: SellthroughPartitionsStuck
        expr: sellthrough_stuck{cause=~"joining|recovering|not_moving"} == 1
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: A worker cannot get its partitions going.
          action: Its /readyz and its log name the last failure. It exits by itself after --patience.
      - alert: SellthroughRedisFull
        # It empties a little and fills again, so the gauge comes and goes.
        expr: max_over_time(sellthrough_stuck{cause="redis_full"}[2m]) == 1
        labels: {severity: critical}
        annotations:
          summary: Redis is at its maxmemory, and arrivals wait.
          action: Raise maxmemory, and open later sales with a shorter repeat_window.
      - alert: SellthroughOpenTransaction
        expr: sellthrough_stuck{cause="open_transaction"} == 1
        for: 30s
        labels: {severity: critical}
        annotations:
          summary: A producer's open transaction hides input from the workers.
          action: The worker's /readyz names the topic and partition. Have that producer commit or abort.
      - alert: SellthroughPartitionsWithoutOwner
        expr: sellthrough_stuck{cause="no_owner"} == 1
        for: 30s
        labels: {severity: critical}
        annotations:
          summary: Some partitions have no worker that uses this Redis, so no hold or cart can lapse.
          action: Give every worker of the prefix the same --redis.
      - alert: SellthroughUnequalPartitions
        expr: sellthrough_stuck{cause="partitions"} == 1
        for: 30s
        labels: {severity: critical}
        annotations:
          summary: Some topics were given more partitions, and the workers may not raise the others.
          action: Raise the topics that the worker's /readyz names.
      - alert: SellthroughSchemaRegistry
        expr: sellthrough_stuck{cause="schema_registry"} == 1
        for: 15s
        labels: {severity: critical}
        annotations:
          summary: Events wait for a schema that the registry does not give, and no hold or cart can lapse.
          action: The worker's /readyz says whether the registry is away, refuses the credentials or lacks the schema.
      - alert: SellthroughStateAhead
        expr: sellthrough_stuck{cause="state_ahead"} == 1
        for: 15s
        labels: {severity: critical}
        annotations:
          summary: Stored times lie in the future, so arrivals can be stale and prices stand still.
          action: Check the clocks with `sellthrough doctor`. If they are right, restart the workers with --rewind-time.
      - alert: SellthroughHoldsLate
        expr: max(sellthrough_hold_delay_seconds) > 60
        for: 1m
        labels: {severity: warning}
        annotations:
          summary: Expired holds and carts are not being freed, because some purchases may be unread.
          action: Look for a worker that is stuck or lags, or a clock that is behind, with `sellthrough doctor`.
      - alert: SellthroughClockWrong
        expr: abs(sellthrough_clock_offset_seconds) > 2
        for: 1m
        labels: {severity: warning}
        annotations:
          summary: A clock disagrees with the time that a worker goes by.
          action: Run NTP on the machine that the label `clock` names; `sellthrough doctor` says more.
      - alert: SellthroughProducerClockAhead
        expr: increase(sellthrough_future_timestamps_total[10m]) > 0
        labels: {severity: warning}
        annotations:
          summary: A producer stamps its records in the future.
          action: Set its clock; `sellthrough doctor` names the topic.
      - alert: SellthroughStaleArrivals
        expr: sum(increase((max by (product) (sellthrough_offers_total{status="stale"}))[2m:15s])) > 0
        for: 3m
        labels: {severity: warning}
        annotations:
          summary: Arrivals keep being older than offer_ttl when they are read, and get no price.
          action: If there is no lag, a producer's clock is behind.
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
          action: Read the reasons with sellthrough dead-letters, fix the producer, and send the records again with its --resend.
      - alert: SellthroughPolicyFailed
        expr: max by (partition) (sellthrough_failed_policies) > 0
        labels: {severity: critical}
        annotations:
          summary: A sale's policy has failed, so the sale is at its usual price or paused.
          action: "`sellthrough status` names the sale and the cause. Mend the policy, restart the workers, and resume the sale."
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
      - alert: SellthroughGatewayDown
        expr: up{job="sellthrough-gateway"} == 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: A gateway does not answer.
          action: Read the last line of its log, which names the cause, and start it again.
      - alert: SellthroughGatewaysGone
        # Shops that talk to Kafka have none, so this is only about gateways that were there.
        expr: count(last_over_time(up{job="sellthrough-gateway"}[1h])) unless count(up{job="sellthrough-gateway"})
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: Prometheus no longer finds any gateway.
          action: Read the last line of a gateway's log, which names the cause, and start it again.
      - alert: SellthroughGatewayNotReady
        expr: sellthrough_gateway_ready == 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: A gateway runs but cannot reach Kafka or the topics.
          action: Ask its /readyz for the cause.
      - alert: SellthroughGatewayUnanswered
        expr: sum(rate(sellthrough_gateway_unanswered_total[2m])) > 0.01 * sum(rate(sellthrough_gateway_requests_total[2m]))
        for: 3m
        labels: {severity: critical}
        annotations:
          summary: Shops keep getting no answer in time, and show their fallback prices.
          action: Look for a worker that is down, stuck or lags, with `sellthrough doctor`.
      - alert: SellthroughGatewayFull
        expr: sum(rate(sellthrough_gateway_requests_total{code="429"}[2m])) > 0
        for: 3m
        labels: {severity: warning}
        annotations:
          summary: A gateway keeps turning requests away.
          action: If the workers keep up, add gateways or raise --max-requests.
      - alert: SellthroughGatewayErrors
        expr: sum by (code) (rate(sellthrough_gateway_requests_total{code=~"401|403|500|503"}[2m])) > 0
        for: 3m
        labels: {severity: warning}
        annotations:
          summary: A gateway keeps refusing or failing requests.
          action: For 401 and 403 check the callers' tokens, for 503 Kafka and Redis, and for 500 the gateway's log.
