"""Read, rewrite and evaluate the PyTensor graph of a PyMC model."""
