from gateway.models.bank import (
    BankEntry,
    BankLine,
    BreakRemark,
    NomineeAccount,
    PaymentOrder,
    Reconciliation,
)
from gateway.models.credentials import ApiToken, SftpKey
from gateway.models.dispatches import Bookmark, Dispatch
from gateway.models.stored import FilePiece
from gateway.models.uploads import Upload, UploadFault

__all__ = [
    "ApiToken",
    "BankEntry",
    "BankLine",
    "Bookmark",
    "BreakRemark",
    "Dispatch",
    "FilePiece",
    "NomineeAccount",
    "PaymentOrder",
    "Reconciliation",
    "SftpKey",
    "Upload",
    "UploadFault",
]
