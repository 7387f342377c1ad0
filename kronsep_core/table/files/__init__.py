"""Several files as one table: those of measurements are stacked, and the others joined on."""
