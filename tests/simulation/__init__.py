"""Real workers, run over an in-memory Kafka, Redis and clock, under faults that a seed chooses. See `run.py`."""
