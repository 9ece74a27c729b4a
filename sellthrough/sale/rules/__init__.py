"""The state machine. A `Catalog` has sales, a `Sale` has a `Checkout`, and both use its `Pricing`."""
