"""Gaussian process emulation of a slow simulator, and the choice of the draws to run."""
