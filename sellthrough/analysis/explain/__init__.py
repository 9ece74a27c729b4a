"""What happened to one arrival: its offer, what was known when that was made, and what followed."""
