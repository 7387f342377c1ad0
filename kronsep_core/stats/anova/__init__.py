"""The repeated-measures ANOVA, with its means and contrasts."""
