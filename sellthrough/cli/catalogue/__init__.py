"""`open --from` and `update --from`: check a whole catalogue, send its commands, and say what came of them."""
