"""Where an account has gone, for an event that is worked out after its record date."""

from datetime import date

from core.database import execute


def successors_since(day: date) -> dict[str, str]:
    """Each account that has moved since that day began, with the one that stands for it now."""
    moves = execute(
        "SELECT account_id, successor_id FROM operations_movingaccount "
        "JOIN depository_account ON code = account_id "
        "WHERE successor_id IS NOT NULL AND closed_on >= %s",
        day,
    )
    successors = dict(moves)
    for code in successors:
        while successors[code] in successors:
            successors[code] = successors[successors[code]]
    return successors
