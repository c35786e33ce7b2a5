"""Audits that the journal, the history and the other records agree with each other."""
