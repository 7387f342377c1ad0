"""Whether the covariance is separable, what its factors say, and other models for it."""
