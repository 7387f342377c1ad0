"""The grid of a file that holds a table, which may be in an instrument's own format."""

from kronsep_core.io.grid import Grid, ReadOptions, read_grid


def read_table_grid(content: bytes, name: str, options: ReadOptions | None = None) -> Grid:
    return read_grid(content, name, options)
