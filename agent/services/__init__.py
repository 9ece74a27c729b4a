"""The services that the worker's app starts, beside those of its partitions."""
