"""Trades and instructions become obligations here, and settle in net cycles or gross."""
