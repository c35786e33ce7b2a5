from depository.models import sealed  # noqa: F401 (it registers its triggers)
from depository.models.billing import Charge, Fee, Invoice
from depository.models.contracts import Contract
from depository.models.holders import Distribution, Entitlement, TransitFlag
from depository.models.market import Product, Quote, Rate
from depository.models.moves import MovingAccount
from depository.models.notices import Digest, Notice, Setback
from depository.models.parties import Account, BankAccount, Participant
from depository.models.people import PowerOfAttorney, User
from depository.models.pledges import Pledge
from depository.models.requests import Attachment, Request
from depository.models.splits import Split
from depository.models.transfers import SecuritiesLoan, TransferOrder
from depository.models.waits import Wait
from depository.models.withdrawals import Withdrawal

__all__ = [
    "Account",
    "Attachment",
    "BankAccount",
    "Charge",
    "Contract",
    "Digest",
    "Distribution",
    "Entitlement",
    "Fee",
    "Invoice",
    "MovingAccount",
    "Notice",
    "Participant",
    "Pledge",
    "PowerOfAttorney",
    "Product",
    "Quote",
    "Rate",
    "Request",
    "SecuritiesLoan",
    "Setback",
    "Split",
    "TransferOrder",
    "TransitFlag",
    "User",
    "Wait",
    "Withdrawal",
]
