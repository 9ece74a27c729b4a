"""The `sellthrough` command: flags in, text out."""
