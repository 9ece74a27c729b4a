"""Orders and refunds for the accounts: each once, in a file, and compared with the ledgers."""
