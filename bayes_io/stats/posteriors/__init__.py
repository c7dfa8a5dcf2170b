"""Likelihoods and posterior samplers for the input models that do not need MCMC."""
