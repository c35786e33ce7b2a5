from gateway.models.bank import BankEntry, BankLine, NomineeAccount, PaymentOrder, Reconciliation
from gateway.models.credentials import ApiToken, SftpKey
from gateway.models.uploads import Upload, UploadFault

__all__ = [
    "ApiToken",
    "BankEntry",
    "BankLine",
    "NomineeAccount",
    "PaymentOrder",
    "Reconciliation",
    "SftpKey",
    "Upload",
    "UploadFault",
]
