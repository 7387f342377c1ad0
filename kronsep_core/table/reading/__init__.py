"""From files to a DataFrame: reading, converting the columns, stacking and joining."""
