"""E[output | inputs] by a generalised additive model, and the figures that rest on it."""
