"""Work that needs no servers: reading files, simulation, replay, backtests and reports."""
