"""Participants' money at the settlement bank: credits, withdrawals and reconciliation."""
