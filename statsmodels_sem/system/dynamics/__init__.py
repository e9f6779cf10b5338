"""A fitted system over time: solutions, forecasts and multipliers."""
