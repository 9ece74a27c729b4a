"""Sales without servers: simulated buyers, benchmarks and reports. Not a public import."""
