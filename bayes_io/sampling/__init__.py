"""The outer level: draws of the inputs, exact where that is provable, else by MCMC or weights."""
