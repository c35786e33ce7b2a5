"""Works out which lines of the bank's documents report the same payment. It uses no database.

Every line is kept as the bank wrote it, and the lines of one amount are grouped afresh when another
comes. So an early guess is never built on, and the order of the documents does not matter.
"""

from collections import defaultdict, deque
from collections.abc import Iterable, Sequence
from datetime import timedelta

from cash.bank.line_comparison import (
    ComparableLine,
    bank_references_differ,
    contradict,
    in_one_document,
    is_counter,
    reference_stem,
    same_end_to_end,
    shared_bank_references,
    shared_references,
)

# A notice and its statement may date a payment on either side of a long weekend.
FEW_DAYS = timedelta(days=5)
# The gap across longer holidays, accepted only if the bank's reference matches.
HOLIDAYS = timedelta(days=10)

Group = list[ComparableLine]


def group_payments(lines: Iterable[ComparableLine]) -> tuple[list[Group], list[ComparableLine]]:
    """The fewest payments that explain the lines, and the lines that may each be one
    more payment.
    """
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


def are_different(one: ComparableLine, other: ComparableLine) -> bool:
    if one.account not in other.account and other.account not in one.account:
        return True
    if in_one_document(one, other) or bank_references_differ(one, other) or contradict(one, other):
        return True
    if not (one.is_notice or other.is_notice):
        return _are_of_different_days(one, other) or _are_instalments(one, other) is True
    if (apart := abs(one.day - other.day)) > FEW_DAYS:
        return apart > HOLIDAYS or all(map(is_counter, shared_bank_references(one, other)))
    is_dated_apart = one.is_booking_day and other.is_booking_day and one.day != other.day
    return one.format == other.format and is_dated_apart and not shared_references(one, other)


def _are_of_different_days(one: ComparableLine, other: ComparableLine) -> bool:
    is_one_day = one.is_booking_day and other.is_booking_day and one.day == other.day
    if is_one_day and one.opening and _opening_balance(one) == _opening_balance(other):
        return False  # The statements begin together, however they date their opening balances.
    return one.last_day < other.first_day or other.last_day < one.first_day


def _are_instalments(one: ComparableLine, other: ComparableLine) -> bool | None:
    """Whether two statements of a day follow each other. None if one may correct the other."""
    days = {line.opening.partition(" ")[0] for line in (one, other)}
    if one.format != other.format or len(days) > 1 or one.opening == other.opening:
        return False
    if shared_references(one, other):
        return False
    if one.closing == _opening_balance(other) or other.closing == _opening_balance(one):
        return True
    if one.closing == other.closing or one.is_fragment != other.is_fragment:
        return False
    return True if one.is_fragment or (one.is_mt and one.names != other.names) else None


def _opening_balance(line: ComparableLine) -> str:
    return line.opening.partition(" ")[2]


def _pair(page: Sequence[ComparableLine], groups: Sequence[Group]) -> dict[ComparableLine, int]:
    """Match as many of a page's lines as possible to distinct groups, the likeliest first."""
    candidates = _Candidates(groups)
    options = {line: candidates.of(line) for line in page}
    homes: dict[ComparableLine, int] = {}
    tenants: dict[int, ComparableLine] = {}
    for line in sorted(page, key=lambda line: (-line.detail, len(options[line]))):
        # Search for an augmenting path: other lines move to another group to free one.
        wanted_by: dict[int, ComparableLine] = {}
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
            stated = [self._stems(line) for line in group]
            for name in ("bank", "end_to_end"):
                for text in {text for one in stated for text in one.get(name, ())} or {""}:
                    self.bearing[name, text].add(place)

    @staticmethod
    def _stems(line: ComparableLine) -> dict[str, list[str]]:
        """Stems of the references that rule out any line with a different one."""
        stems = {}
        if line.bank_reference and line.part_of is None:
            stems["bank"] = [reference_stem(text) for text in line.bank_references]
        if line.end_to_end and not line.is_mt:
            stems["end_to_end"] = [reference_stem(line.end_to_end)]
        return stems

    def of(self, line: ComparableLine) -> list[int]:
        # Lines of one page that say the same have the same options.
        says = tuple(str(value) for name, value in vars(line).items() if name != "number")
        if says not in self.known:
            self.known[says] = self._find(line)
        return self.known[says]

    def _find(self, line: ComparableLine) -> list[int]:
        choices = [
            set().union(*(self.bearing[name, text] for text in (*stems, "")))
            for name, stems in self._stems(line).items()
        ]
        possible = [
            place
            for place in (min(choices, key=len) if choices else range(len(self.groups)))
            if not any(are_different(line, other) for other in self.groups[place])
        ]
        return sorted(possible, key=lambda place: (*_unlikeness(line, self.groups[place]), place))


def _unlikeness(line: ComparableLine, group: Group) -> tuple[int, bool, bool, timedelta, int, bool]:
    return (
        -max(len(shared_references(line, other)) for other in group),
        any(same_end_to_end(line, other) is False for other in group),
        all(line.is_total != other.is_total for other in group),
        min(abs(line.day - other.day) for other in group),
        sum(line.format == other.format for other in group),
        not any(line.payers & other.payers for other in group),
    )


def _doubtful(group: Group) -> list[ComparableLine]:
    """Lines that nothing distinguishes from the rest of their group, and nothing links to it."""
    first, *others = sorted(group, key=lambda line: (line.is_notice, line.number))
    sure = [first]
    doubts: list[ComparableLine] = []
    for line in others:
        stated = [one for one in sure if not one.is_notice]
        if line.is_total and any(one.is_total for one in sure):
            is_doubtful = False  # Their payments are compared one by one.
        elif not line.is_notice:
            is_doubtful = any(_are_instalments(line, one) is None for one in stated)
        elif stated:
            late = line.day - max(max(one.day, one.last_day) for one in stated)
            is_tied = any(shared_references(line, one) for one in stated)
            is_doubtful = late > (FEW_DAYS if is_tied else timedelta())
        else:
            is_doubtful = any(_may_be_two(line, one) for one in sure)
        (doubts if is_doubtful else sure).append(line)
    return doubts


def _may_be_two(one: ComparableLine, other: ComparableLine) -> bool:
    """Whether two notices may be separate payments, when no statement has decided that."""
    if same_end_to_end(one, other) is False:
        return True
    if shared_references(one, other):
        return one.format == other.format and one.day != other.day
    plain = [line for line in (one, other) if not line.is_total]
    may_be_no_total = len(plain) == 1 and bool(plain[0].payers)
    return one.format == other.format or one.day != other.day or may_be_no_total
