"""Runs that another program makes: a table of them out, and a table of their outputs in."""
