"""The kinds of request about futures: trades, settlement prices and board decisions."""
