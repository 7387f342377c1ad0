"""From a table as it was kept to `RepeatedMeasures`."""
