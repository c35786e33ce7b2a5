"""For a long run: ./run test tests/simulation --days 20 --seeds 1,2 -s"""

from datetime import timedelta

import pytest

from depository.models import Request
from depository.requests import actions
from depository.requests.loading import load
from fails.models import Fail
from operations.audit.full_audit import first_fault
from operations.forecast import forecasts
from operations.models import Checkpoint
from settlement.models import Obligation
from tests.simulation import auditor, reach
from tests.simulation.simulator import Simulator
from tests.simulation.watched import WatchedMarket

# From this length on, a run's seeds must between them reach everything.
LONG_DAYS = 20
REACHED_BY_SEED = {}


def pytest_generate_tests(metafunc):
    metafunc.parametrize("seed", seeds(metafunc.config))


def seeds(config):
    return [int(seed) for seed in config.getoption("seeds").split(",")]


@pytest.fixture
def market(committing, monkeypatch):
    market = WatchedMarket()
    monkeypatch.setattr("core.site.wall_clock", lambda: market.now)
    return market


def has_a_way_out(market, row):
    """Someone can act on it, or it is in a status that the timetable ends."""
    request = load(row)
    is_timed = row.kind in ("repos", "facilitations") or row.status in (
        "approved",
        "on_loan",
        "matched",
    )
    return is_timed or any(
        actions.available_actions(market.act(party), request) for party in {*row.parties, "CSD"}
    )


@pytest.mark.slow
def test_the_books_hold_through_days_of_random_business(market, visit, seed, pytestconfig):
    first_day, days = market.now.date() + timedelta(days=1), pytestconfig.getoption("days")
    simulator = Simulator(market, seed)
    for offset in range(days):
        day = first_day + timedelta(days=offset)
        events, errands = (60, 40 if days >= LONG_DAYS else 5) if day.weekday() < 5 else (5, 0)
        # Extreme values leave little ordinary business possible, so they come in the last third.
        simulator.run_day(day, events, errands, to_extremes=offset >= days * 2 // 3)
        if market.is_down:
            if offset < days - 1:
                continue
            market.outage = (market.outage[0], market.now)
            market.advance(market.now)
        forecasts.refresh(market.now)
        market.reached.update(reach.in_the_tables() - set(market.reached))
        assert market.findings + auditor.findings(day) == [], day
        assert [
            row.reference
            for row in Request.objects.filter(is_open=True)
            if not has_a_way_out(market, row)
        ] == []
    assert first_fault() is None
    assert Checkpoint.objects.filter(is_full=True).count() == 1  # No close had a false alarm.
    assert (
        len(reach.steps() & set(market.reached)) > 40
        and Obligation.objects.filter(status="settled").count() > 10
    )

    staff = visit(market.person("operator"))
    urls = [
        f"requests/{row.pk}/"
        for row in Request.objects.order_by("kind", "status").distinct("kind", "status")
        if row.is_open
    ]
    urls += [
        f"fails/{one.obligation_id}/"
        for one in Fail.objects.order_by("status", "cause").distinct("status", "cause")
    ]
    assert [
        url
        for url in ("", "guarantee/", "repo/", *urls)
        if staff.get(f"/admin/{url}").status_code != 200
    ] == []

    report(seed, simulator)
    REACHED_BY_SEED[seed] = set(market.reached)
    if days >= LONG_DAYS and set(REACHED_BY_SEED) == set(seeds(pytestconfig)):
        assert sorted(reach.required().difference(*REACHED_BY_SEED.values())) == []


def report(seed, simulator):
    reached, refusals = simulator.market.reached, simulator.errands.refusals
    accepted = sum(reached[step] for step in reach.steps())
    everything = reach.required() | reach.statuses()
    missed = sorted(everything - set(reached))
    print(f"\nSeed {seed}: {accepted} accepted. Of {len(everything)}, {len(missed)} never reached:")
    for name in missed:
        print(f"  {name}  {refusals.get(name, '')}".rstrip())
    for episode, refusal in simulator.programme.refusals.items():
        print(f"The episode {episode} ended in a refusal: {refusal}")
