"""The kinds of request about cash: credits, withdrawals, suspense and reconciliation breaks."""
