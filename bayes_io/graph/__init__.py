"""All that reads or evaluates a PyTensor graph."""
