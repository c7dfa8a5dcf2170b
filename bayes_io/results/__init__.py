"""The ArviZ container that holds draws and results, and its file format."""
