"""The rows: which of them are complete, the sample that holds them, and further data that must match them."""
