"""The defaults that the functions and the commands share. The commands' help imports no more."""

MODEL = "pooled"
SERVICE_LEVEL = 0.95
#: Fixed, so that the same data gives the same stock levels.
SEED = 0
