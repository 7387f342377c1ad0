"""The numbers behind sentences and pictures: sizes of effects, summaries of fits, plots."""
