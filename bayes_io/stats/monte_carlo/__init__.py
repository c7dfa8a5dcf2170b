"""Monte Carlo estimates and their errors, for independent, correlated and weighted draws."""
