"""Whether the data are normal, and what helps where they are not."""
