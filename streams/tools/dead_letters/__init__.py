"""Reading the dead letters, and sending them again."""
