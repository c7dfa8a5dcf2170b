"""The default demand model, whose priors are fitted across the catalogue.

Each item's history is counted in its own `units`, adjusted for `seasons` and summed with discounts
(`evidence`). Coefficients turn that evidence into `beliefs` about the chance and size of demand;
`fitting` chooses the coefficients that would have forecast the history best. `model` puts the
beliefs into PyMC and simulates from them.
"""
