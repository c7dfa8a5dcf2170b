"""Searches for the best settings, from rounds of runs that share their random numbers."""
