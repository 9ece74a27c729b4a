"""What other policies would have earned from recorded traffic."""
