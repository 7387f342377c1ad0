"""The verdict, tables and figures of each step of the analysis."""
