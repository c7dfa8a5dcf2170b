"""The search for the best settings: what may be tried, the rounds of runs, and their record."""
