"""From CT numbers to dated ring densities."""
