"""Cross-dating: put every ring in its year by the pattern that trees share."""
