"""Going on from what is stored: after a crash, a hand-over, a loss of data, or a move to another cluster."""
