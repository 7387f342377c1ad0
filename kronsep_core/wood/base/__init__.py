"""What every layer of wood/ shares: units, labels, series of widths and their metrics."""
