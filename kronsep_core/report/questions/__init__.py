"""The answers to the user's own questions: for each a heading, sentences, pictures and tables."""
