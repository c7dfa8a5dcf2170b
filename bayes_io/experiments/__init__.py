"""Whatever runs a simulator for the user."""
