"""How the response changes along the repeated factors."""
