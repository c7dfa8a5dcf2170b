"""Cutting a simulation into blocks, running them on workers, and checkpointing them."""
