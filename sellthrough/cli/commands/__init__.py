"""One module per command, or per group of close commands."""
