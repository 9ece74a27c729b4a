"""The Redis store behind the Faust tables, its formats and a local server. Not a public import."""
