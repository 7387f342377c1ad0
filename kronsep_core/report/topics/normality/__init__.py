"""Whether the data may be treated as normal, and what to do if not."""
