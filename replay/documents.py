"""A row of documents.csv: the bank's file, or a participant's messages, arrives."""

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

# Of the file that lists them, and of the subfolder that holds them.
NAME = "documents"
FILE = Text(_("File"), column="file")


def import_file(actor: Actor, at: datetime, folder: Path, name: str) -> list[Refusal]:
    """Returns the refusals of its parts. That of the whole file is raised."""
    content = _content(folder.resolve() / NAME, name)
    standard = file_kinds.detect_standard(name, content[:10_000]) or file_kinds.ISO_MESSAGE
    sort = file_kinds.BANK_STATEMENT if actor.is_staff else standard
    result = file_kinds.get_file_kind(actor, sort).take(
        actor, at, content, file_kinds.ImportOptions()
    )
    if not actor.is_staff:
        label = "TxId" if sort == file_kinds.ISO_MESSAGE else "SEME"
        return [_placed(row, refusal, label) for row, refusal in result.tally.refused]
    return [refusal for _row, refusal in result.tally.refused]


def _placed(message: Row, refusal: Refusal, label: str) -> Refusal:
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
        return charsets.as_stated(path.read_bytes(), charsets.named_in(path.name))
    except Refusal as refusal:
        raise refusal.about(FILE.column) from None
    except (OSError, RuntimeError):  # The second is pathlib's word for a loop of links.
        raise Unknown(
            "The subfolder documents has no readable file “{name}”.",
            field=FILE.column,
            name=sanitise_text(name),
        ) from None
