"""Sales without servers: simulated buyers, benchmarks and comparisons of policies. Not a public import."""
