"""One participant sends the worst that is allowed. Another's writes, and the steps, are timed."""

from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from datetime import timedelta
from functools import partial
from statistics import median

from benchmarks.busy import brokers
from benchmarks.busy.brokers import BUYER, BYSTANDER, SELLER, Cells
from benchmarks.busy.waits import IDLE_REQUESTS, Caller, market, spread
from core import site
from core.actors import TIMETABLE
from core.acts import operation
from core.calendar import Time
from depository import backlog
from depository.models import Notice, TransferOrder
from depository.requests.intake import new_reference
from gateway.files.limits import MAX_REQUEST_ROWS
from gateway.models import Upload
from operations import timetable
from operations.models import Step
from settlement import obligations
from settlement.models import Obligation

ENDS = (f"{SELLER}-X", f"{SELLER}-Y")
SECOND_ISIN = "KZX000009980"
AT_ONCE, STATEMENTS = 16, 20
# Each attack begins this long before a step is due.
LEAD = timedelta(seconds=2)
MOST_TIMES_IDLE = 10


def measure(scale: float, seed: int) -> Iterator[str]:
    count = max(1, round(MAX_REQUEST_ROWS * scale))
    with market() as address:
        for account in ENDS:
            client = {"type": "nominee", "nin": f"N{account[-1]}"}
            brokers.load("accounts", {"account": account, "participant": SELLER, **client})
        bystander = Caller(address, brokers.person(BYSTANDER))
        hostile = [Caller(address, brokers.person(SELLER)) for _caller in range(AT_ONCE)]
        idle = [bystander.time_a_transfer() for _request in range(IDLE_REQUESTS)]
        usual, worst = median(idle), 0.0
        yield f"Idle: {spread(idle, usual)}"
        for name, attack in _attacks(hostile, count).items():
            waits, lateness = _beside(bystander, attack)
            worst = max(worst, *waits)
            yield f"{name}: {spread(waits, usual)}; the step was done after {lateness:.1f} s"
        waits, lateness = _at_the_cut_off(bystander, hostile[0], count)
        worst = max(worst, *waits)
        yield f"The cut-off sets them off: {spread(waits, usual)}; done after {lateness:.1f} s"
        late = Step.objects.filter(due_at__gt=brokers.AFTERNOON, late=True).count()
        yield (
            f"The worst wait is {worst / usual:.1f} times the idle one, and may be "
            f"{MOST_TIMES_IDLE}. Steps that were late: {late}."
        )


def _send_file(caller: Caller, kind: str, rows: list[Cells]) -> None:
    stem, lines = new_reference(), [["reference", *rows[0]]]
    lines += [[f"{stem}-{number}", *map(str, row.values())] for number, row in enumerate(rows)]
    content = "".join(",".join(line) + "\n" for line in lines)
    caller.call("POST", f"files/of/{kind}/", data=content.encode())


def _back_and_forth(count: int, isin: str) -> list[Cells]:
    return [
        {"isin": isin, "quantity": 1, "from_account": ENDS[n % 2], "to_account": ENDS[1 - n % 2]}
        for n in range(count)
    ]


def _at_the_cut_off(bystander: Caller, hostile: Caller, count: int) -> tuple[list[float], float]:
    """The share that they wait for is bought, and arrives in the day's last batch."""
    share = {"isin": SECOND_ISIN, "quantity": 1}
    brokers.load(
        "products", {"isin": SECOND_ISIN, "name": "Second", "kind": "equity", "currency": "KZT"}
    )
    brokers.lodge(BUYER, SECOND_ISIN, 1)
    _beside(
        bystander, partial(_send_file, hostile, "transfers", _back_and_forth(count, SECOND_ISIN))
    )
    while timetable.next_step(site.now()).name != Time.CUT_OFF:
        _beside(bystander, bool)
    sides = {"seller_account": f"{BUYER}-H", "buyer_account": ENDS[0]}
    brokers.load("trades", {"reference": "LAST", "price": 10, **share, **sides})
    with operation(TIMETABLE, site.now(), "benchmark") as act:  # Sooner than wait two days for it.
        obligations.amend(Obligation.objects.get(reference="LAST"), settlement_date=act.day)
    found = _beside(bystander, bool)
    if (
        left := TransferOrder.objects.filter(product=SECOND_ISIN)
        .exclude(status="completed")
        .count()
    ):
        bought = Obligation.objects.get(reference="LAST")
        raise SystemExit(f"{left} transfers are left. The purchase is {bought.status}.")
    return found


def _attacks(hostile: list[Caller], count: int) -> dict[str, Callable[[], object]]:
    send_file = partial(_send_file, hostile[0])

    def transfer(caller: Caller, **changes: object) -> None:
        cells = brokers.transfer(1) | {"reference": new_reference(), **changes}
        caller.call("POST", "submit/transfers/", json={k: str(v) for k, v in cells.items()})

    def keep_calling(caller: Caller) -> None:
        for _call in range(max(1, count // 20 // AT_ONCE)):
            transfer(caller)

    def flood() -> None:
        with ThreadPoolExecutor(AT_ONCE) as pool:
            list(pool.map(keep_calling, hostile))

    back_and_forth = _back_and_forth(count, brokers.ISIN)
    statement: Cells = {"participant": SELLER, "statement": "mt536"}
    return {
        f"{count:,} transfers that wait": partial(send_file, "transfers", back_and_forth),
        "The share that sets them off": partial(transfer, hostile[0], to_account=ENDS[0]),
        f"{count:,} bad rows": partial(send_file, "transfers", [brokers.transfer(-1)] * count),
        f"{STATEMENTS} statements of all that": partial(
            send_file, "statement_requests", [statement] * STATEMENTS
        ),
        f"{AT_ONCE} callers at once": flood,
    }


def _beside(bystander: Caller, attack: Callable[[], object]) -> tuple[list[float], float]:
    """The other's waits until all that it set off is done, and how long the next step took."""
    step = timetable.next_step(site.now())
    site.set_demo_clock(step.due_at - LEAD)
    unfinished = (
        Upload.objects.filter(status__in=(Upload.CHECKING, Upload.QUEUED)),
        Notice.objects.filter(party=SELLER, filed=False),
        Step.objects.filter(pk=step.pk, done_at=None),
    )
    with ThreadPoolExecutor() as pool:
        sending, waits = pool.submit(attack), [bystander.time_a_transfer()]
        while not sending.done() or any(one.exists() for one in unfinished) or backlog.exists():
            waits.append(bystander.time_a_transfer())
        sending.result()
    step.refresh_from_db()
    assert step.done_at
    return waits, (step.done_at - step.due_at).total_seconds()
