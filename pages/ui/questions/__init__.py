"""The widgets of the Questions page, and the ways in which other pages ask or show a question."""
