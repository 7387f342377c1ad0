"""What the analysis pages share."""
