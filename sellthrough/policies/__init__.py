"""The built-in policies. `sale/policy.py` has their interface, and loads each by its name."""
