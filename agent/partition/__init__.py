"""Running one partition: from a batch of records to its decisions, and their commit."""
