"""Models for credentials, uploads, stored files and outbound MT messages."""

from gateway.models.credentials import ApiToken, SftpKey
from gateway.models.dispatches import Dispatch, DispatchCursor
from gateway.models.files import FilePiece
from gateway.models.uploads import Upload, UploadFault

__all__ = [
    "ApiToken",
    "Dispatch",
    "DispatchCursor",
    "FilePiece",
    "SftpKey",
    "Upload",
    "UploadFault",
]
