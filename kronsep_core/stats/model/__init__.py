"""What a model is: the design, the covariance structures and the means."""
