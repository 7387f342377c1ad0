"""The Lab's lessons."""
