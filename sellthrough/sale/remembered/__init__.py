"""What is remembered of each recent arrival: its offer and its checkout, and how those are kept and found."""
