"""Models of withdrawals, bank accounts, bank entries, payment orders and reconciliations."""

from cash.models.bank import (
    BankEntry,
    BankLine,
    BreakRemark,
    NomineeAccount,
    PaymentOrder,
    Reconciliation,
)
from cash.models.withdrawals import BankAccount, Withdrawal

__all__ = [
    "BankAccount",
    "BankEntry",
    "BankLine",
    "BreakRemark",
    "NomineeAccount",
    "PaymentOrder",
    "Reconciliation",
    "Withdrawal",
]
