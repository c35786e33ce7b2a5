"""The double-entry ledger of cash and securities: balances, locks and the journal."""
