"""Defaults that the functions and commands share, kept apart so that ``--help`` loads fast."""

MODEL = "pooled"
SERVICE_LEVEL = 0.95
#: Fixed, so that the same data gives the same stock levels.
SEED = 0
