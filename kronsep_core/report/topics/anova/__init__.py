"""Which means differ, which way and by how much."""
