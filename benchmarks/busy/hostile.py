"""Check that one participant's heaviest permitted load delays neither others nor the timetable."""

import time
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from datetime import timedelta
from functools import partial
from statistics import median

from benchmarks.busy import brokers
from benchmarks.busy.brokers import BUYER, BYSTANDER, SELLER, Cells
from benchmarks.busy.waits import IDLE_REQUESTS, PAUSE_SECONDS, Caller, market, spread
from core import site
from core.actors import TIMETABLE
from core.acts import Act, operation
from core.calendar import Time
from depository.models import Notice, TransferOrder
from depository.quotas import MOST_OPEN
from depository.recycling import backlog
from depository.requests.submission import new_reference
from gateway.files.limits import MAX_ACCOUNT_ROWS, MAX_REQUEST_ROWS
from gateway.models import Upload
from operations.models import Step
from operations.timetable import scheduler
from repo import orders
from repo.models import Order
from settlement import obligations
from settlement.models import SETTLED, Obligation
from tests.gateway import bombs

ENDS = (f"{SELLER}-X", f"{SELLER}-Y")
SECOND_ISIN, TOMORROW = "KZX000009980", "2026-04-16"
AT_ONCE, STATEMENTS = 16, 20
# Each attack begins this long before a step is due.
LEAD = timedelta(seconds=2)
MOST_TIMES_IDLE = 10

# Its name, and what is sent. Some send nothing: the step itself sets off what came before.
Attack = tuple[str, Callable[[], object]]


def measure(scale: float, seed: int) -> Iterator[str]:
    with market() as address:
        for account in ENDS:
            client = {"type": "nominee", "nin": f"N{account[-1]}"}
            brokers.load("accounts", {"account": account, "participant": SELLER, **client})
        bystander = Caller(address, brokers.person(BYSTANDER))
        hostile = [Caller(address, brokers.person(SELLER)) for _caller in range(AT_ONCE)]
        idle = [_time_a_write(bystander) for _request in range(IDLE_REQUESTS)]
        usual, worst, slowest = median(idle), 0.0, 0.0
        yield f"Idle: {spread(idle, usual)}"
        for name, attack in _attacks(hostile, scale):
            waits, step = _beside(bystander, attack)
            assert step.done_at
            delay = (step.done_at - step.due_at).total_seconds()
            worst, slowest = max(worst, *waits), max(slowest, delay)
            yield f"{name}: {spread(waits, usual)}; {step.name} was done after {delay:.1f} s"
        late = Step.objects.filter(due_at__gt=brokers.AFTERNOON, late=True).count()
        yield (
            f"The worst wait is {worst / usual:.1f} times the idle one, and may be "
            f"{MOST_TIMES_IDLE}. Steps that started late: {late}. The slowest was done after "
            f"{slowest:.1f} s."
        )
        if late or worst > MOST_TIMES_IDLE * usual:
            raise SystemExit("The aim is missed.")


def _attacks(hostile: list[Caller], scale: float) -> Iterator[Attack]:
    count = 2 * max(1, round(MAX_REQUEST_ROWS * scale / 2))
    send = partial(_send_file, hostile[0])
    statement: Cells = {"participant": SELLER, "statement": "mt536"}
    yield f"{count:,} transfers that wait", partial(send, "transfers", _back_and_forth(count))
    yield "The share that sets them off", partial(_transfer, hostile[0], to_account=ENDS[0])
    yield f"{count:,} bad rows", partial(send, "transfers", [brokers.transfer(-1)] * count)
    yield f"{STATEMENTS} statements", partial(send, "statement_requests", [statement] * STATEMENTS)
    yield f"{AT_ONCE} callers at once", partial(_flood, hostile, count // 20)
    yield "Files that would fill the memory", _bombs(hostile[0], scale)
    yield from _in_the_order_book(hostile[0], scale)
    yield from _at_the_cut_off(hostile[0], count)
    unmatched = [brokers.delivery(1)] * count
    yield f"{count:,} unmatched instructions", partial(send, "instructions", unmatched)
    yield from _overnight(hostile[0], count)
    clients: list[Cells] = [
        {"participant": SELLER, "nin": f"CLIENT{number}", "holder": f"Client {number}"}
        for number in range(max(1, round(MAX_ACCOUNT_ROWS * scale)))
    ]
    yield f"{len(clients):,} clients' accounts", partial(send, "bulk_accounts", clients)
    _go_on_until(Time.TECHNOLOGY_FROM)
    yield "What is still uncovered lapses", bool


def _in_the_order_book(hostile: Caller, scale: float) -> Iterator[Attack]:
    """Another broker fills its side of every book, and each of the hostile orders meets it all."""
    each, terms = max(2, round(orders.MAX_RESTING * scale)), (1, 2, 3, 7, 14, 30, 90)

    def order(broker: str, side: str, term: int, quantity: int) -> Cells:
        book = {"market": "netting", "isin": brokers.ISIN, "term_days": term, "rate": 14}
        return book | {"side": side, "account": f"{broker}-H", "quantity": quantity}

    resting = [{"reference": new_reference(), **order(BUYER, "lend", n, 1)} for n in terms * each]
    brokers.load("repo_orders", *resting, by=BUYER)
    sweeps = [order(SELLER, "borrow", term, each) for term in terms]
    send = partial(_send_file, hostile, "repo_orders", sweeps)
    yield f"{len(sweeps)} repo orders that meet {each} each", send
    if left := Order.objects.filter(product=brokers.ISIN, status="pending").count():
        raise SystemExit(f"{left} repo orders are not filled.")


def _at_the_cut_off(hostile: Caller, count: int) -> Iterator[Attack]:
    """The share that a chain waits for arrives in the last batch, and a gross sale awaits it."""
    share = {"isin": SECOND_ISIN, "quantity": 1, "price": 10}
    brokers.load(
        "products", {"isin": SECOND_ISIN, "name": "Second", "kind": "equity", "currency": "KZT"}
    )
    brokers.lodge(BUYER, SECOND_ISIN, 1)
    chain = _back_and_forth(count, isin=SECOND_ISIN)
    yield f"{count:,} more that wait", partial(_send_file, hostile, "transfers", chain)
    _go_on_until(Time.CUT_OFF)
    bought = {"seller_account": f"{BUYER}-H", "buyer_account": ENDS[0]}
    sold = {"seller_account": ENDS[0], "buyer_account": f"{BUYER}-H", "market": "other"}
    brokers.load("trades", {"reference": "BOUGHT", **share, **bought})
    brokers.load("trades", {"reference": "SOLD", "settlement_date": brokers.TODAY, **share, **sold})
    with operation(TIMETABLE, site.now(), "benchmark") as act:  # Sooner than wait two days for it.
        obligations.amend(Obligation.objects.get(reference="BOUGHT"), settlement_date=act.day)
    yield "The cut-off sets them off", bool
    left = TransferOrder.objects.filter(product=SECOND_ISIN).exclude(status="completed").count()
    if left or Obligation.objects.get(reference="SOLD").status != SETTLED:
        raise SystemExit(f"The sale behind the chain has not settled. {left} transfers are left.")


def _overnight(hostile: Caller, count: int) -> Iterator[Attack]:
    """As many as may be open fall due at once, and none is covered."""
    files = MOST_OPEN // MAX_REQUEST_ROWS
    rows = _back_and_forth(count, quantity=2, due_date=TOMORROW)

    def send() -> None:
        for _file in range(files):
            _send_file(hostile, "transfers", rows)

    yield f"{files * count:,} transfers for tomorrow", send
    _go_on_until(Time.OPEN)
    yield "They fall due at the open", bool
    yield "They are tried again when the window opens", bool


def _send_file(caller: Caller, kind: str, rows: list[Cells]) -> None:
    stem, lines = new_reference(), [["reference", *rows[0]]]
    lines += [[f"{stem}-{number}", *map(str, row.values())] for number, row in enumerate(rows)]
    content = "".join(",".join(line) + "\n" for line in lines)
    caller.call("POST", f"files/of/{kind}/", data=content.encode())


def _back_and_forth(count: int, **changes: object) -> list[Cells]:
    return [
        brokers.transfer(1) | {"from_account": ENDS[n % 2], "to_account": ENDS[1 - n % 2]} | changes
        for n in range(count)
    ]


def _transfer(caller: Caller, **changes: object) -> None:
    cells = brokers.transfer(1) | {"reference": new_reference(), **changes}
    caller.call("POST", "submit/transfers/", json={k: str(v) for k, v in cells.items()})


def _flood(hostile: list[Caller], calls: int) -> None:
    def keep_calling(caller: Caller) -> None:
        for _call in range(max(1, calls // AT_ONCE)):
            _transfer(caller)

    with ThreadPoolExecutor(AT_ONCE) as pool:
        list(pool.map(keep_calling, hostile))


def _bombs(hostile: Caller, scale: float) -> Callable[[], object]:
    """They are made first, so that making them does not slow the one who is timed."""
    routes = {
        "files/of/transfers/": bombs.TABLES,
        "iso20022/": bombs.MESSAGES,
        "submit/transfers/": bombs.BODIES,
    }
    made = [
        (path, make())
        for path, makers in routes.items()
        for make in list(makers.values())[: max(1, round(len(makers) * scale))]
    ]

    def send() -> None:
        for path, content in made:
            headers = {"Content-Type": "application/json"} if path.startswith("submit") else {}
            if hostile.ask("POST", path, data=content, headers=headers).status_code >= 500:
                raise SystemExit(f"{path} failed on a file that it should refuse.")

    return send


def _go_on_until(name: Time) -> None:
    """The steps before it run with nobody watching."""
    while (step := scheduler.next_step(site.now())).name != name:
        site.set_demo_clock(max(site.now(), step.due_at))
        while Step.objects.filter(pk=step.pk, done_at=None).exists():
            time.sleep(PAUSE_SECONDS)


def _time_a_write(bystander: Caller) -> float:
    """Transfers are refused in technology time."""
    soon = Act.of(TIMETABLE, site.now() + timedelta(minutes=1))
    if not soon.calendar.is_technology_time(soon.at):
        return bystander.time_a_transfer()
    shares = {"account": f"{BYSTANDER}-H", "isin": brokers.ISIN, "quantity": 1}
    return bystander.time_a_request("lodgements", shares)


def _beside(bystander: Caller, attack: Callable[[], object]) -> tuple[list[float], Step]:
    """The other's waits until all that it set off is done, and the step that fell due meanwhile."""
    step = scheduler.next_step(site.now())
    site.set_demo_clock(max(site.now(), step.due_at - LEAD))
    unfinished = (
        Upload.objects.filter(status__in=(Upload.CHECKING, Upload.QUEUED)),
        Notice.objects.filter(party=SELLER, filed=False),
        Step.objects.filter(due_at__lte=step.due_at, done_at=None),
        orders.unfinished(),
    )
    with ThreadPoolExecutor() as pool:
        sending, waits = pool.submit(attack), [_time_a_write(bystander)]
        while not sending.done() or any(one.exists() for one in unfinished) or backlog.exists():
            waits.append(_time_a_write(bystander))
        sending.result()
    step.refresh_from_db()
    return waits, step
