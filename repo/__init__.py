"""Repo on AIX and KASE: deals, order books, margin calls, income and default."""
