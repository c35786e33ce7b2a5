"""Shows, signs for and reserves the current values that a change of static data replaces."""

from collections.abc import Iterator

from django.utils.translation import gettext_lazy as _

from core.acts import Act
from core.effects import ValueReplaced
from core.messages import msg
from depository.requests.field_set import is_filled
from depository.requests.kinds import Kind
from ledger import reservations


def signed_current_values(act: Act, request: Kind) -> dict[str, str] | None:
    """A signature covers these, or it would undo a change that its signer never saw."""
    present = request.current_values(act) if request.signs_current_values(act) else None
    if present is None:
        return None
    pairs = ((request.fields[name], old) for name, old in present.items())
    return {field.column: field.write(old) if is_filled(old) else "" for field, old in pairs}


def replacements(act: Act, request: Kind) -> Iterator[ValueReplaced]:
    """The old and new values. Call it just before the request is carried out."""
    if not (present := request.current_values(act)):
        return
    others = [field.shown(value) for field, value in request.filled() if field.name not in present]
    for name, field in request.fields.items():
        both = (present.get(name), getattr(request, name))
        if name in present and any(map(is_filled, both)):
            old, new = (field.shown(one) if is_filled(one) else _("none") for one in both)
            yield ValueReplaced(msg("{values}", values=others[:2]), field.label, old, new)


def subject(request: Kind) -> str:
    """The key that an all-or-nothing file reserves when it is signed for the values
    a row replaces.
    """
    return reservations.reservation_key("standing data", request.name, request.owner())


def require_unreserved(act: Act, request: Kind) -> None:
    if reservations.any_held() and signed_current_values(act, request) is not None:
        reservations.require_unreserved(subject(request))
