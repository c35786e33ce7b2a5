"""For a long run: ./run test tests/simulation --days 45 --seeds 1,2,3,4 -s"""

from datetime import timedelta

from depository.models import Request
from depository.requests import actions
from depository.requests.kinds import load
from fails.models import Fail
from operations import forecast
from operations.audit import first_fault
from settlement.models import Obligation
from tests.simulation import auditor
from tests.simulation.simulator import Simulator


def pytest_generate_tests(metafunc):
    metafunc.parametrize(
        "seed", [int(seed) for seed in metafunc.config.getoption("seeds").split(",")]
    )


def has_a_way_out(market, row):
    """Someone can act on it, or it is in a status that the timetable ends."""
    request = load(row)
    is_timed = row.kind in ("repos", "facilitations") or row.status in (
        "approved",
        "on_loan",
        "matched",
    )
    return is_timed or any(
        actions.open_to(market.act(party), request) for party in {*row.parties, "CSD"}
    )


def test_the_books_hold_through_days_of_random_business(real_market, visit, seed, pytestconfig):
    market, first_day = real_market, real_market.now.date() + timedelta(days=1)
    simulator = Simulator(market, seed)
    days = pytestconfig.getoption("days")
    for offset in range(days):
        day = first_day + timedelta(days=offset)
        # Extreme values leave little ordinary business possible, so they come in the second half.
        simulator.run_day(day, 60 if day.weekday() < 5 else 5, to_extremes=offset >= days // 2)
        forecast.refresh(market.now)
        assert auditor.findings(day) == [], day
        assert [
            row.reference
            for row in Request.objects.filter(is_open=True)
            if not has_a_way_out(market, row)
        ] == []
    assert first_fault() is None
    assert len(simulator.accepted) > 40 and Obligation.objects.filter(status="settled").count() > 10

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
    print(
        f"\nSeed {seed}: {simulator.accepted.total()} accepted, of {len(simulator.accepted)} sorts."
    )
