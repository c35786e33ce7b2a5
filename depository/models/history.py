"""Declares which columns of the register and of requests the hash chain covers.

Only an operation may change them.
"""

import pgtrigger

from core.guards import IN_OPERATION, immutable_columns, never_deleted
from core.hash_chain import Chained
from depository.models.approvals import PendingApproval
from depository.models.parties import Account, Participant
from depository.models.products import Product
from depository.models.requests import Request
from depository.models.users import User

PARTICIPANTS = Chained(
    "depository_participant",
    "Participant",
    "code",
    ("roles", "approvals", "status", "four_eyes", "bic"),
)
ACCOUNTS = Chained(
    "depository_account",
    "Account",
    "code",
    ("participant_id", "type", "nin", "holder", "confirmer_id", "closed_on"),
)
USERS = Chained(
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
PRODUCTS = Chained("depository_product", "Product", "isin", ("currency", "redeemed_on"))
REQUESTS = Chained(
    "depository_request",
    "Request",
    "sender || '/' || reference",
    ("id", "kind", "data", "status", "is_open", "entered_by_id"),
    digested=True,
)
PENDING_APPROVALS = Chained(
    "depository_pendingapproval",
    "Pending approval",
    "id",
    (
        *("request_id", "party", "entered_by_id", "generation", "digest"),
        *("action", "action_values", "request_values", "request_status"),
    ),
    digested=True,
)

pgtrigger.register(*PARTICIPANTS.triggers())(Participant)
pgtrigger.register(*ACCOUNTS.triggers(), immutable_columns("code", "participant_id"))(Account)
pgtrigger.register(PRODUCTS.inserts(), PRODUCTS.updates())(Product)
pgtrigger.register(*REQUESTS.triggers())(Request)
pgtrigger.register(*PENDING_APPROVALS.triggers(), PENDING_APPROVALS.deletes())(PendingApproval)
# A user can be made by hand, but then is missing from the hash chain, and the audit says so.
pgtrigger.register(USERS.inserts(only_if=IN_OPERATION), USERS.updates(), *never_deleted())(User)
