"""Questions beyond the ANOVA: about years in general, and about one response and another."""
