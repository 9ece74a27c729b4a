"""The seller's pages. They are rendered here, and a small script keeps them up to date."""
