"""Tables, charts and HTML pages for simulations and backtests."""
