"""Refitting PyMC models at rolling origins, and scoring their forecasts."""
