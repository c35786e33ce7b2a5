"""The kinds of request about fails: decisions, brokers' fills, cancellations and advances."""
