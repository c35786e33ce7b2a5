"""Replays documents.csv, where each row names a bank's file or a participant's message file."""

from datetime import datetime
from pathlib import Path

from django.utils.translation import gettext_lazy as _

from core.actors import Actor
from core.fields import Text, sanitise_text
from core.messages import msg
from core.refusals import Invalid, Refusal, Unknown
from depository.requests.field_input import Row
from gateway.files import charsets, limits
from gateway.uploads import file_kinds

# The name of both the CSV file and the subfolder that holds the documents.
NAME = "documents"
FILE = Text(_("File"), column="file")


def import_file(actor: Actor, at: datetime, folder: Path, name: str) -> list[Refusal]:
    """Import a document and return its messages' refusals. A refusal of the whole is raised."""
    content = _content(folder.resolve() / NAME, name)
    standard = file_kinds.detect_standard(name, content[:10_000]) or file_kinds.ISO_MESSAGE
    file_kind = file_kinds.BANK_STATEMENT if actor.is_staff else standard
    result = file_kinds.get_file_kind(actor, file_kind).take(
        actor, at, content, file_kinds.ImportOptions()
    )
    if not actor.is_staff:
        label = "TxId" if file_kind == file_kinds.ISO_MESSAGE else "SEME"
        return [_with_location(row, refusal, label) for row, refusal in result.tally.refused]
    return [refusal for _row, refusal in result.tally.refused]


def _with_location(message: Row, refusal: Refusal, label: str) -> Refusal:
    text = msg(
        "{cause} (Line {line}, {label} {reference})",
        label=label,
        cause=refusal.phrase,
        line=str(message.line),
        reference=message.cells[0],
    )
    return type(refusal)(text.template, field=refusal.field, **text.values)


def _content(subfolder: Path, name: str) -> bytes:
    try:
        path = (subfolder / FILE.clean(name)).resolve()
        if not path.is_relative_to(subfolder):
            raise Invalid("Name a file inside the subfolder documents.")
        if not path.is_file():
            raise FileNotFoundError(path)
        limits.require_size(path.stat().st_size)
        return charsets.to_utf8(path.read_bytes(), charsets.encoding_from_name(path.name))
    except Refusal as refusal:
        raise refusal.about(FILE.column) from None
    except (OSError, RuntimeError):  # pathlib raises RuntimeError for a symlink loop.
        raise Unknown(
            "The subfolder documents has no readable file “{name}”.",
            field=FILE.column,
            name=sanitise_text(name),
        ) from None
