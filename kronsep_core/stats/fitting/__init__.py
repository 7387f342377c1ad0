"""Maximum likelihood fits of a model, to complete data and to data with gaps."""
