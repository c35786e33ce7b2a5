"""Books the settlement bank's statements: duplicates, payers, reversals and suspense."""
