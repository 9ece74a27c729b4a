"""Traffic from elsewhere: shops' logs, exports of orders, and dumps of the topics."""
