"""The Redis store behind the Faust tables, and its formats. Not a public import."""

DEFAULT_URL = "redis://127.0.0.1:6379/0"
