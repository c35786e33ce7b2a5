"""For a long run: ./run test tests/simulation/paired --markets 1-200 -s"""

from collections import Counter
from itertools import groupby

import pytest

from tests.simulation.paired import meetings, properties
from tests.simulation.paired.outcomes import play
from tests.simulation.paired.plans import Draw, group_of

pytestmark = pytest.mark.slow

COMPARED = {
    "splits": properties.an_exact_split_changes_nobodys_money,
    "agented": properties.an_agent_keeps_nothing,
    "move": properties.an_account_takes_only_its_own_income_when_it_moves,
    "declared": properties.every_activity_is_billed_once,
}


def seeds(config):
    """As in 1-3,8."""
    spans = (span.split("-") for span in config.getoption("markets").split(","))
    return [seed for span in spans for seed in range(int(span[0]), int(span[-1]) + 1)]


def pytest_generate_tests(metafunc):
    groups = [list(group) for _, group in groupby(seeds(metafunc.config), group_of)]
    metafunc.parametrize("group", groups, ids=lambda group: f"{group[0]}-{group[-1]}")


@pytest.fixture(scope="module")
def tally():
    """How often each property was checked, and each event met each sort of record."""
    yield (counted := Counter())
    print("\nChecked:")
    for name in sorted(name for name in counted if isinstance(name, str)):
        print(f"  {counted[name]} × {name}")
    never_met = sorted(meetings.ALL - set(counted))
    print(f"Of {len(meetings.ALL)} pairs of an event and a record, {len(never_met)} never met:")
    for event, pairs in groupby(never_met, lambda pair: pair[0]):
        print(f"  {event}: {', '.join(record for _event, record in pairs)}")


def checks(draw, outcomes):
    """Each property that bears on a seed, with the outcomes that it is about."""
    late = outcomes[draw.plan]
    played = [late]
    for change in draw.changes:
        played += (pair := [outcomes[plan] for plan in draw.pair(change)])
        yield COMPARED[change], pair
    if late.sale:
        played.append(twin := outcomes[properties.on_time_twin(late)])
        if late.sale.undelivered:
            yield properties.an_innocent_party_has_its_compensation_and_no_more, [late, twin]
        else:
            yield properties.lateness_moves_no_income, [late, twin]
    for outcome in dict.fromkeys(played):
        yield properties.all_business_ends, [outcome]
        yield properties.the_fund_is_whole, [outcome]
        if outcome.sale and outcome.sale.fills:
            yield properties.a_broker_keeps_only_its_fee, [outcome]


def test_what_must_always_hold_does_in_a_market_and_its_twins(db, group, tally):
    draws = {seed: Draw(seed) for seed in group}
    pairs = (draw.pair(change) for draw in draws.values() for change in draw.changes)
    outcomes = play(plan for pair in pairs for plan in pair)
    sales = [outcomes[draw.plan] for draw in draws.values() if draw.plan.sale]
    outcomes |= play(map(properties.on_time_twin, sales), until_billed=False)

    breaches = sorted({finding for one in outcomes.values() for finding in one.findings})
    for seed, draw in draws.items():
        shown = {}
        for check, compared in checks(draw, outcomes):
            tally[check.__name__] += 1
            if found := list(check(*compared)):
                breaches.append(f"Seed {seed}, {check.__name__}: {'; '.join(found)}")
                shown |= dict.fromkeys(compared)
        for outcome in shown:
            print(f"\nSeed {seed}: {outcome}")
    tally.update(pair for one in outcomes.values() for pair in one.market.met)
    print(f"\nSeeds {group[0]} to {group[-1]}:", *dict.fromkeys(breaches or ["all hold"]), sep="\n")
    assert not breaches
