"""What a careless or dishonest sender would put in a field, or send to stall the others."""

from datetime import date, timedelta
from decimal import Decimal

from core import fields
from core.parsing import YEARS
from depository import fields as lookups
from depository.models import Account, Participant
from depository.recycling import work_limit
from ledger.models import Entry
from tests.simulation.cast import house

RESERVED = ("CSD", "csd", "@BANK", "@REGISTRY", "@INCOME", "@SUSPENSE", "@CLEARING", "KZT")


def misnamed(random, declared):
    """One code becomes a reserved name, somebody else's, or one of another sort."""
    naming = (fields.Code, lookups.AccountField, lookups.ParticipantField)
    columns = [field.column for field in declared if isinstance(field, naming)]
    if not columns:
        return {}
    others = (Participant.objects.all(), Account.objects.all())
    names = random.choice([RESERVED, *([one.code for one in found] for found in others)])
    return {random.choice(columns): random.choice(names)}


def extreme(random, declared, today):
    """Some values go to their limits. Not all, or nearly every row would be refused at once."""
    numbers = [one for one in declared if isinstance(one, fields.Number) and one.required]
    if numbers and random.random() < 0.4:
        # One at its most and the rest small: their product passes the door, and grows later.
        small = {one.column: "0.01" if one.places else "1" for one in numbers}
        large = random.choice(numbers)
        return small | {large.column: large.maximum // random.choice((1, 1, 100))}
    options = {field.column: extremes(random, field, today) for field in declared}
    columns = [column for column, values in options.items() if values]
    chosen = random.sample(columns, min(len(columns), random.choice((1, 1, 2))))
    return {column: random.choice(options[column]) for column in chosen}


def extremes(random, field, today):
    match field:
        case fields.Number():
            most, least = Decimal(field.maximum), Decimal(1).scaleb(-field.places)
            # Products of two values overflow long before either reaches its own limit.
            large = [most.scaleb(-random.randint(1, most.adjusted())) for _ in range(4)]
            edges = [most, most, most - least, most + least, least, least / 10, Decimal(0), -most]
            return [f"{number:f}" for number in (*edges, *large)]
        case fields.Date():
            first, last, day = date(YEARS[0], 1, 1), date(YEARS[-1], 12, 31), timedelta(days=1)
            return [first - day, first, today - day, last, last, last + day]
        case fields.TimeOfDay():
            return ["00:00", "23:59", "24:00"]
        case fields.Text():
            return ["Ж" * field.max_length, "Ж" * (field.max_length + 1), "{0} %s"]
        case fields.Code():
            return ["Ж" * 35, "Ж" * 36]
    return []


def stall_the_queue(cast):
    """An episode: one share goes back and forth between two accounts, long after it has come."""
    market, isin = cast.market, cast.product()
    hostile, bystander = cast.participants(2)
    ends, count = [house(hostile), cast.account(hostile)], 2 * work_limit.MAX_TRIES + 1
    rows = [
        {"reference": f"{hostile}-Q{n}", "isin": isin, "quantity": 1}
        | {"from_account": ends[n % 2], "to_account": ends[1 - n % 2]}
        for n in range(count)
    ]
    own = {"from_account": house(bystander), "to_account": cast.account(bystander)}
    executed = Entry.objects.filter(cause="transfer", reference__startswith=f"{hostile}-Q")
    yield 1, "14:00"
    market.take("transfers", rows, by=hostile)
    market.give(ends[0], 1, isin)
    assert executed.count() <= work_limit.MAX_TRIES, "One operation did the whole queue."
    waiting = market.send("transfers", isin=isin, quantity=1, **own)
    market.give(house(bystander), 1, isin)
    assert market.status(waiting.reference) == "completed", "Another's transfer had to wait."
    market.advance(market.now)
    in_order = list(executed.order_by("pk").values_list("reference", flat=True))
    assert market.is_down or in_order == [row["reference"] for row in rows]
    market.reached["a stalled queue"] += 1
