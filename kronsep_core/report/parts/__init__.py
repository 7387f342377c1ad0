"""What every verdict, table and figure is made of."""
