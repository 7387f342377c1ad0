"""The one fit and the one comparison."""
