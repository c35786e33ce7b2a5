"""Forecasts the coming settlement cycles: funding needs, shortfalls and likely fails."""
