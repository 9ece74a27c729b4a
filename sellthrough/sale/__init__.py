"""The rules of a sale: terms, money, offers and purchases, as a state machine without I/O or a clock."""
