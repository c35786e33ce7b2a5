"""Importing this package declares every list."""

from pages.lists import debts, money, register, settlement, work

__all__ = ["debts", "money", "register", "settlement", "work"]
