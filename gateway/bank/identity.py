"""Which lines of the bank's documents are the same payment. Plain functions on plain data.

Every line is kept as the bank wrote it, and the lines of one amount are grouped afresh when another
comes. So an early guess is never built on, and the order of the documents does not matter.
"""

from collections import defaultdict, deque
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from datetime import date, timedelta
from itertools import groupby

from gateway.bank.statements import NOTICES

# A notice and its statement may date a payment on either side of a long weekend.
FEW_DAYS = timedelta(days=5)
MT_REFERENCE_LENGTH = 16


@dataclass(frozen=True, eq=False)
class Line:
    number: int
    format: str
    account: str
    # The digest of its page, the page's number, and what the document's pages have in common.
    digest: str
    page: str
    names: Sequence[str]
    # Where its statement began, as a date and a balance.
    opening: str
    day: date
    is_booking_day: bool
    # The days that its statement is of.
    first_day: date
    last_day: date
    bank_reference: str
    end_to_end: str
    payer_account: str
    payer_name: str
    # The participants that it may mean.
    payers: frozenset[str]

    @property
    def is_notice(self) -> bool:
        return self.format in NOTICES

    @property
    def detail(self) -> int:
        return sum(
            map(bool, (self.bank_reference, self.end_to_end, self.payers, self.payer_account))
        )


Group = list[Line]


def payments(lines: Iterable[Line]) -> tuple[list[Group], list[Line]]:
    """The fewest payments that explain the lines, and the lines that may be one more each."""
    pages = defaultdict(list)
    for line in sorted(lines, key=lambda line: line.number):
        pages[line.digest].append(line)
    groups: list[Group] = []
    # A statement has all of its day's payments, and a detailed line is the hardest to misplace.
    for page in sorted(
        pages.values(), key=lambda one: (one[0].is_notice, -max(o.detail for o in one), one[0].day)
    ):
        homes = _pair(page, groups)
        for line in page:
            if line in homes:
                groups[homes[line]].append(line)
            else:
                groups.append([line])
    doubts = [line for group in groups for line in _doubtful(group)]
    apart = set(doubts)
    return [[line for line in group if line not in apart] for group in groups], doubts


def are_different(one: Line, other: Line) -> bool:
    if one.account not in other.account and other.account not in one.account:
        return True
    if _in_one_document(one, other) or contradict(one, other):
        return True
    if _compare(one, other, "bank_reference") is False:
        return True
    if not (one.is_notice or other.is_notice):
        if one.last_day < other.first_day or other.last_day < one.first_day:
            return True
        # Two instalments of one day's statement.
        days = {line.opening.partition(" ")[0] for line in (one, other)}
        is_later_part = one.format == other.format and len(days) == 1
        return is_later_part and one.opening != other.opening and not shared_references(one, other)
    if abs(one.day - other.day) > FEW_DAYS:
        return True
    is_dated_apart = one.is_booking_day and other.is_booking_day and one.day != other.day
    return one.format == other.format and is_dated_apart and not shared_references(one, other)


def contradict(one: Line, other: Line) -> bool:
    """Whether they disagree about what the payer sent, or who that is."""
    names = sorted((one.payer_name.casefold(), other.payer_name.casefold()))
    return (
        _compare(one, other, "end_to_end") is False
        or bool(one.payers and other.payers and not one.payers & other.payers)
        or len({one.payer_account, other.payer_account} - {""}) > 1
        # Each family of formats spells names in its own way.
        or (one.format[:2] == other.format[:2] and not names[1].startswith(names[0]))
    )


def shared_references(one: Line, other: Line) -> int:
    return sum(bool(_compare(one, other, name)) for name in ("bank_reference", "end_to_end"))


def _compare(one: Line, other: Line, name: str) -> bool | None:
    """Whether a reference agrees. None, unless both state it."""
    short, long = sorted((one, other), key=lambda line: len(getattr(line, name)))
    if not (text := getattr(short, name).upper()):
        return None
    # The cut may have left a space at the end, which is lost.
    whole = getattr(long, name).upper()
    is_cut = short.format.startswith("mt") and text == whole[:MT_REFERENCE_LENGTH].rstrip()
    return is_cut or text == whole


def _in_one_document(one: Line, other: Line) -> bool:
    if one.digest == other.digest:
        return True
    is_another_page = one.format == other.format and one.page and other.page not in ("", one.page)
    return bool(is_another_page and set(one.names) & set(other.names))


def _pair(page: Sequence[Line], groups: Sequence[Group]) -> dict[Line, int]:
    """As many of a page's lines as can be, each to a group of its own, the likeliest first."""
    candidates = _Candidates(groups)
    options = {line: candidates.of(line) for line in page}
    homes: dict[Line, int] = {}
    tenants: dict[int, Line] = {}
    for line in sorted(page, key=lambda line: (-line.detail, len(options[line]))):
        # A search for a free group, in which others move over if they have another.
        wanted_by: dict[int, Line] = {}
        queue, free = deque([line]), None
        while queue and free is None and len(tenants) < len(groups):
            for place in options[seeker := queue.popleft()]:
                if place not in wanted_by:
                    wanted_by[place] = seeker
                    if place not in tenants:
                        free = place
                        break
                    queue.append(tenants[place])
        while free is not None:
            mover = tenants[free] = wanted_by[free]
            homes[mover], free = free, homes.get(mover)
    return homes


class _Candidates:
    """Finds a line's possible groups without looking at those that bear another reference."""

    def __init__(self, groups: Sequence[Group]) -> None:
        self.groups = groups
        self.known: dict[tuple[object, ...], list[int]] = {}
        self.bearing: dict[tuple[str, str], set[int]] = defaultdict(set)
        for place, group in enumerate(groups):
            for name in ("bank_reference", "end_to_end"):
                self.bearing[name, max(self._stem(line, name) for line in group)].add(place)

    @staticmethod
    def _stem(line: Line, name: str) -> str:
        return getattr(line, name)[:MT_REFERENCE_LENGTH].rstrip().upper()

    def of(self, line: Line) -> list[int]:
        # Lines of one page that say the same have the same options.
        says = tuple(str(value) for name, value in vars(line).items() if name != "number")
        if says not in self.known:
            self.known[says] = self._find(line)
        return self.known[says]

    def _find(self, line: Line) -> list[int]:
        places: Iterable[int] = range(len(self.groups))
        for name in ("end_to_end", "bank_reference"):
            if stem := self._stem(line, name):
                places = self.bearing[name, stem] | self.bearing[name, ""]
        possible = [
            place
            for place in places
            if not any(are_different(line, other) for other in self.groups[place])
        ]
        return sorted(possible, key=lambda place: (*_unlikeness(line, self.groups[place]), place))


def _unlikeness(line: Line, group: Group) -> tuple[int, timedelta, int, bool]:
    return (
        -max(shared_references(line, other) for other in group),
        min(abs(line.day - other.day) for other in group),
        sum(line.format == other.format for other in group),
        not any(line.payers & other.payers for other in group),
    )


def _doubtful(group: Group) -> list[Line]:
    """Notices that nothing tells from the rest of their group, and nothing ties to it."""
    notices = [line for line in group if line.is_notice]
    if stated := [line for line in group if not line.is_notice]:
        last_day = max(max(line.day, line.last_day) for line in stated)
        return [
            line
            for line in notices
            if line.day > last_day and not any(shared_references(line, one) for one in stated)
        ]
    doubts = []
    for _format, alike in groupby(sorted(notices, key=_format_of), _format_of):
        first, *others = alike
        doubts += [
            line for line in others if line.day != first.day or not shared_references(line, first)
        ]
    return doubts


def _format_of(line: Line) -> str:
    return line.format
