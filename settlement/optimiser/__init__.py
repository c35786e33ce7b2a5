"""Chooses the most valuable set of obligations that a cycle's balances can settle."""
