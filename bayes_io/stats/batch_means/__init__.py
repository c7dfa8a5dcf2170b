"""Overlapping batch means, and batching of other statistics, for one long correlated series."""
