"""What labels tell of the period and the unit of each row."""
