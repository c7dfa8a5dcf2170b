"""Posterior predictive checks of inputs, and scores of forecasts against real periods."""
