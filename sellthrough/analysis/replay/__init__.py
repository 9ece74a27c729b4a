"""Recorded traffic run again, without servers. Not a public import."""
