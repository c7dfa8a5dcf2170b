"""Draw a model's inputs: exactly, by rejection, by MCMC or by importance sampling."""
