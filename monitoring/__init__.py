"""Metrics, HTTP routes and the auditor. Not a public import."""
