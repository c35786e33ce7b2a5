"""The kinds of request about repo: deals, orders, amendments, debts and restrictions."""
