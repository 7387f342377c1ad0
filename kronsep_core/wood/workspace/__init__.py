"""The wood that a user has open: scans, corrections, dating and the rings to analyse."""
