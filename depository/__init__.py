"""The register of participants, accounts and securities, and the machinery of requests."""
