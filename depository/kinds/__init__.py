"""The kinds of request about accounts, securities, transfers, users and market rules."""
