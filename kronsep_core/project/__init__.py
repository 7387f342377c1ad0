"""What a user has open, its file, and the analysis of it."""
