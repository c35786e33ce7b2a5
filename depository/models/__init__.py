"""Models of the register, requests, users, notices and the recycling queue."""

from depository.models import history  # noqa: F401 (it registers its triggers)
from depository.models.approvals import PendingApproval
from depository.models.moves import MovingAccount
from depository.models.notices import DeliveryFailure, Digest, Notice
from depository.models.parties import Account, Participant
from depository.models.pledges import Pledge
from depository.models.products import Product, Quote, Rate
from depository.models.records import Record
from depository.models.recycling import QueueTicket
from depository.models.requests import Attachment, Request
from depository.models.splits import Split
from depository.models.transfers import SecuritiesLoan, TransferOrder
from depository.models.transit import TransitFlag
from depository.models.users import PowerOfAttorney, User

__all__ = [
    "Account",
    "Attachment",
    "DeliveryFailure",
    "Digest",
    "MovingAccount",
    "Notice",
    "Participant",
    "PendingApproval",
    "Pledge",
    "PowerOfAttorney",
    "Product",
    "QueueTicket",
    "Quote",
    "Rate",
    "Record",
    "Request",
    "SecuritiesLoan",
    "Split",
    "TransferOrder",
    "TransitFlag",
    "User",
]
