"""Whether this is the same truck, and whether a sample is fit to use."""
