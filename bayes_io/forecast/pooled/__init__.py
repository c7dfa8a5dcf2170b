"""The default demand model: an empirical Bayes model of intermittent demand.

As in Croston's method, the chance of demand in a period and the size of a demand are estimated
apart, by exponential smoothing. The priors and the smoothing weights are pooled over the catalogue,
which is the set of all items. The combination is our own, and its equations are in
docs/explanation/demand-model.md. The steps are:

1. `units` finds the step in which each item's demand is counted.
2. `pattern` builds an index of how busy each period is. It multiplies the level and season that
   are `common` to the items, the weekly and item-specific `seasons`, and level shifts (`breaks`).
3. `evidence` removes the index and reduces each history to exponentially discounted sums.
4. `beliefs` turns those sums into distributions of the chance and size, given coefficients.
5. `fitting` chooses the coefficients that would have forecast the history best.
6. `model` puts the distributions into PyMC, and simulates demand from them.
"""
