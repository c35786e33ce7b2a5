"""A busy market: its whole day, its long files, and how long others wait behind them."""
