"""A stretch of driving to its evidence, under the noise that it shows."""
