"""What visitors' answers say about demand: counts by price, forecasts of the visitors to come, and demand curves.

The policies price on these, and the outlook plays sales out on them. In all three packages:

- a *sale* is one product's time on sale, and nothing else;
- an offer is *taken* when it is first reserved, bought or found sold out;
- an *order* is an offer that was paid or turned away as sold out, less failed charges.
"""
