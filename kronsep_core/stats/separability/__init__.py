"""Whether the covariance is separable, and which other one suits."""
