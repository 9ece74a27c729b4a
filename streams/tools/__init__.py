"""What an operator's commands do with the topics. No worker needs any of it in order to price."""
