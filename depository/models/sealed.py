"""What of the register and of requests only an operation may change, and the history records."""

import pgtrigger

from core.guards import IN_OPERATION, frozen, never_deleted
from core.seals import Sealed
from depository.models.market import Product
from depository.models.parties import Account, BankAccount, Participant
from depository.models.people import User
from depository.models.requests import Request

PARTICIPANTS = Sealed(
    "depository_participant",
    "Participant",
    "code",
    ("roles", "approvals", "status", "four_eyes", "bic"),
)
ACCOUNTS = Sealed(
    "depository_account",
    "Account",
    "code",
    ("participant_id", "type", "nin", "holder", "confirmer_id", "closed_on"),
)
BANK_ACCOUNTS = Sealed(
    "depository_bankaccount", "Bank account", "participant_id || ' ' || currency", ("iban", "bic")
)
USERS = Sealed(
    "depository_user",
    "User",
    "username",
    (
        "role",
        "participant_id",
        "is_active",
        "is_administrator",
        "is_staff",
        "is_superuser",
        "email",
    ),
)
PRODUCTS = Sealed("depository_product", "Product", "isin", ("currency", "redeemed_on"))
REQUESTS = Sealed(
    "depository_request",
    "Request",
    "sender || '/' || reference",
    ("id", "kind", "data", "status", "is_open", "entered_by_id", "unsigned"),
    digested=True,
)

pgtrigger.register(*PARTICIPANTS.triggers())(Participant)
pgtrigger.register(*ACCOUNTS.triggers(), frozen("code", "participant_id"))(Account)
pgtrigger.register(*BANK_ACCOUNTS.triggers(), *never_deleted())(BankAccount)
pgtrigger.register(PRODUCTS.inserts(), PRODUCTS.updates())(Product)
pgtrigger.register(*REQUESTS.triggers())(Request)
# A user can be made by hand, but then has no history, and the audit says so.
pgtrigger.register(USERS.inserts(only_if=IN_OPERATION), USERS.updates(), *never_deleted())(User)
