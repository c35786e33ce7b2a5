"""Time a retail market: an offering, a bulk file of accounts, and a register of 1.5 million.

python -m benchmarks.retail [replay] [file] [register] [--scale 0.01]
"""

import tempfile
from argparse import ArgumentParser
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from statistics import median
from unittest.mock import patch

from django.conf import settings
from django.core.files.base import ContentFile

from benchmarks import books, markets
from benchmarks.generators import offering
from benchmarks.pages import open_page, signed_in
from core.actors import TIMETABLE, replay_actor
from core.acts import operation
from core.database import discard_plans_if_many, execute
from core.parsing import parse_datetime
from corporate import distributions
from depository import statements
from depository.models import Account, Participant, Product, Request, User
from depository.requests import actions, submission
from depository.requests.kinds import COMPLETED, KINDS
from gateway.uploads import account_files, uploads
from ledger.journal import Move, post
from ledger.mandates import debit_mandate
from ledger.models import REGISTRY
from operations.audit import full_audit
from operations.timetable import scheduler
from replay.runner import Replay

CLIENTS, ACCOUNTS = 200_000, 1_500_000
FILLED_AT_ONCE, ROUNDS = 50_000, 15
NOON, CLOSE = parse_datetime("2026-06-01 12:00"), parse_datetime("2026-06-01 18:00")
NEXT_MORNING = parse_datetime("2026-06-02 10:00")
# Client 90 is of the first broker, whose pages the portal shows.
SHARED_PAGES = (
    "",
    "lists/accounts/",
    "lists/accounts/?type=house",
    "lists/accounts/?q=client",
    "lists/accounts/?q=K00000000090",
    "lists/holdings/",
    "lists/requests/",
    "find/?q=R0000090",
    "find/?q=nobody",
    "accounts/R0000090/",
    "participants/P0/",
)
PAGES = [
    *(f"/{area}/{page}" for area in ("portal", "admin") for page in SHARED_PAGES),
    "/portal/new/transfers/",
    "/portal/new/nominee_accounts/",
    "/admin/new/trades/",
    "/admin/queue/",
]
NEW_ACCOUNTS = """
    INSERT INTO depository_account (code, participant_id, type, nin, holder, settles_in_part)
    SELECT 'R' || lpad(n::text, 7, '0'), 'P' || mod(n, %s), 'nominee',
        'K' || lpad(n::text, 11, '0'), 'Client ' || n, false
    FROM generate_series(%s::int, %s::int) AS n
"""
THEIR_REQUESTS = """
    INSERT INTO depository_request (kind, sender, reference, digest, data, status, version,
        received_at, ended_at, unsigned, parties, accounts, waiting_on, is_open)
    SELECT 'bulk_accounts', participant_id, code, '', jsonb_build_object(
            'participant', participant_id, 'account', code, 'nin', nin, 'holder', holder
        ), 'completed', 2, %s, %s, '{}', ARRAY[participant_id], '{}', '{}', false
    FROM depository_account WHERE code BETWEEN %s AND %s
"""


def replay(scale: float) -> Iterator[str]:
    clients = max(100, round(CLIENTS * scale))
    with markets.market(10, "funded") as folder:  # Only warms the caches.
        _replay(folder, f"{markets.TRADED} 09:00")
    with markets.market(clients, "normal") as folder:
        plain = _replay(folder, f"{markets.DUE} 18:00")
    yield f"Plain day of {clients:,} trades: {plain}"
    costs = []
    for count in (clients // 10, clients):
        with markets.offering(count) as folder:
            costs.append(_replay(folder, offering.ENDS_AT))
        yield f"Offering to {count:,} clients: {costs[-1]}"
    tenth, whole = (cost.seconds for cost in costs)
    yield f"Ten times the clients take {whole / tenth:.1f} times as long (at most 12)."
    yield f"The offering takes {whole / plain.seconds:.1f} times the plain day (at most 5)."


def _replay(folder: Path, until: str) -> markets.Cost:
    with tempfile.TemporaryDirectory() as reports:
        return markets.run_replay(folder, reports, until)


def file(scale: float) -> Iterator[str]:
    clients = max(1000, round(CLIENTS * scale))
    rows = "".join(f"F{n},P0,F{n:011d},Client {n}\n" for n in range(clients))
    content = ContentFile(f"reference,participant,nin,holder\n{rows}".encode())
    with _market():
        clerk = User.objects.create(username="clerk", role="submitter", participant_id="P0").actor
        upload = uploads.receive(clerk, NOON, "bulk_accounts", "clients.csv", content, uploads.WEB)
        yield f"Preview of {clients:,} clients: {books.seconds(uploads.process_waiting):.1f} s"
        uploads.accept(clerk, NOON, upload, good_rows_only=True)
        yield f"Taking it in: {books.seconds(uploads.process_waiting):.1f} s"
        whole = Request.objects.get(kind="account_files")
        page = partial(open_page, signed_in("operator", None), f"/admin/requests/{whole.pk}/")
        yield f"Its summary and exceptions: {books.seconds(page):.1f} s"
        actions.perform_action(replay_actor(), NOON, whole.pk, "approve")
        yield f"Opening its accounts: {books.seconds(account_files.advance_all):.1f} s"
        if Account.objects.filter(nin__startswith="F").count() != clients:
            raise SystemExit("Some accounts were not opened.")


def register(scale: float) -> Iterator[str]:
    accounts = max(10_000, round(ACCOUNTS * scale))
    with _market():
        _fill(0, accounts // 100)
        small = _page_times()
        _fill(accounts // 100, accounts // 10)
        tenth = _dividend_and_close()
    with _market():
        _fill(0, accounts)
        large = _page_times()
        yield f"| Page | {accounts // 100:,}, ms | {accounts:,}, ms | Ratio (at most 1.5) |"
        yield "|---|---|---|---|"
        for page in PAGES:
            before, after = 1000 * small[page], 1000 * large[page]
            yield f"| `{page}` | {before:.0f} | {after:.0f} | {after / before:.1f} |"
        whole = _dividend_and_close()
    for name, seconds in whole.items():
        yield (
            f"{name}: {tenth[name]:.1f} s for {accounts // 10:,} accounts, {seconds:.1f} s for "
            f"{accounts:,}: {seconds / tenth[name]:.1f} times as long (at most 12)."
        )


@contextmanager
def _market() -> Iterator[None]:
    """Thirty brokers and a share, at noon."""
    with markets.offering(1) as folder, books.empty(), patch("core.site.wall_clock", lambda: NOON):
        Replay(folder, NOON, print).run()
        yield


def _fill(first: int, end: int) -> None:
    """Each account with the request that opened it, and ten shares."""
    share = Product.objects.get().isin
    for start in range(first, end, FILLED_AT_ONCE):
        codes = [f"R{number:07d}" for number in range(start, min(end, start + FILLED_AT_ONCE))]
        with operation(TIMETABLE, NOON, "fill") as act, debit_mandate(act, (REGISTRY, share)):
            discard_plans_if_many(len(codes))
            execute(NEW_ACCOUNTS, offering.BROKERS, start, start + len(codes) - 1)
            execute(THEIR_REQUESTS, NOON, NOON, codes[0], codes[-1])
            post(act, "opening_balance", "", [Move(REGISTRY, code, share, 10) for code in codes])
    execute("VACUUM ANALYZE")


def _page_times() -> dict[str, float]:
    clients = {"portal": signed_in("submitter", "P0"), "admin": signed_in("operator", None)}
    times = defaultdict(list)
    for page in PAGES * ROUNDS:
        times[page].append(books.seconds(partial(open_page, clients[page.split("/")[1]], page)))
    return {page: median(found) for page, found in times.items()}


def _dividend_and_close() -> dict[str, float]:
    def declare() -> None:
        terms = {
            "reference": "ALL",
            "isin": Product.objects.get().isin,
            "record_date": str(CLOSE.date()),
            "payment_date": str(NEXT_MORNING.date()),
            "amount_per_unit": "7.5",
        }
        receipt = submission.submit(replay_actor(), NOON, KINDS["distributions"], terms)
        actions.perform_action(replay_actor(), NOON, receipt.request.pk, "approve")

    def fix_holders() -> None:
        with operation(TIMETABLE, CLOSE, "close") as act:
            distributions.fix_due_holders(act)

    def close() -> None:
        scheduler.run_due(lambda: CLOSE, is_replay=True)
        for participant in Participant.objects.all():
            statements.participant_document(participant, CLOSE.date(), CLOSE.date())

    dividend = books.seconds(declare)
    scheduler.run_due(lambda: CLOSE - CLOSE.resolution, is_replay=True)
    dividend += books.seconds(fix_holders)
    closing = books.seconds(close)
    dividend += books.seconds(lambda: scheduler.run_due(lambda: NEXT_MORNING, is_replay=True))
    if Request.objects.get(reference="ALL").status != COMPLETED:
        raise SystemExit("The dividend was not paid.")
    if fault := full_audit.first_fault():
        raise SystemExit(fault)
    return {"A dividend to all": dividend, "The close with its statements": closing}


PARTS = {"replay": replay, "file": file, "register": register}


def main() -> None:
    parser = ArgumentParser(prog="python -m benchmarks.retail")
    parser.add_argument("parts", nargs="*", help=f"of {', '.join(PARTS)}; default: all")
    parser.add_argument("--scale", type=float, default=1, help="a share of the full size")
    options = parser.parse_args()
    if unknown := set(options.parts) - set(PARTS):
        parser.error(f"no such part: {', '.join(sorted(unknown))}")
    settings.REQUIRE_SECOND_FACTOR = False
    for name in options.parts or PARTS:
        for line in PARTS[name](options.scale):
            print(line, flush=True)


if __name__ == "__main__":
    main()
