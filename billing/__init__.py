"""Fees, charges, invoices and their payment, and the table of all debts."""
