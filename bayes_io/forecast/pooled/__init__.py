"""The default demand model, whose priors are fitted across the catalogue.

Demand is counted in each item's own `units`. Its `pattern` says how busy each period is: by the
level and season that are `common` to the items, by `seasons` of the week and of an item's own, and
by `breaks`. What is left is summed with discounts (`evidence`), and coefficients turn those sums
into `beliefs` about the chance and size of demand. `fitting` chooses the coefficients that would
have forecast the history best, and `model` puts the beliefs into PyMC and simulates from them.
"""
