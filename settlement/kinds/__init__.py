"""The kinds of request about settlement: trades, instructions, give-ups and offerings."""
