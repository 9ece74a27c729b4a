"""The Redis store behind the Faust tables, and its formats. Not a public import."""
