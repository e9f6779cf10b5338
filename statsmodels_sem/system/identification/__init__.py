"""Whether a system is identified, judged without its data."""
