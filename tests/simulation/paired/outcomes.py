"""Playing plans to their end, and reading who has ended with what."""

from collections import Counter, defaultdict
from decimal import Decimal

from django.core.cache import caches
from django.db import transaction

from core.database import execute
from tests.simulation import auditor
from tests.simulation.paired import scripts
from tests.simulation.paired.plans import NEXT_MONTH_END
from tests.simulation.paired.playing import ROLES, TENGE_A_DOLLAR, Depository, PlannedMarket

REPORTED = {
    "cash": "participant currency balance locked",
    "charges": "participant kind reference amount paid due_date",
    "fails": "obligation participant cause status compensation paid_out",
    "obligations": "obligation amount status settled_on",
    "repos": "reference status closing_amount",
}
# The charges that make good a loss. An invoiced advance is none: its payer's cash repays it.
LOSSES = ("compensation", "market_loss")
# Each query's first column names what belongs to one market.
BALANCES = "SELECT holder, asset, is_cash, balance FROM ledger_position"
CHARGES = "SELECT participant_id, kind, currency, amount_minor, invoice_id FROM depository_charge"
DRAWN = """SELECT participant, currency, amount_minor
    FROM fails_fundmovement JOIN fails_event AS event ON event.id = event_id"""
LEFT_OPEN = """
    SELECT reference FROM settlement_obligation WHERE status IN ('pending', 'escalated')
    UNION ALL SELECT holder || ' has locked cash' FROM ledger_position WHERE is_cash AND locked > 0
    UNION ALL SELECT account_id || ' has an order' FROM fails_marketorder WHERE is_open"""
ACTIVITIES = """
    SELECT party, 'settlement' FROM settlement_obligation, unnest(ARRAY[seller, buyer]) AS party
    WHERE status = 'settled' AND delivers <> 'nothing'
    UNION ALL SELECT sender, rtrim(kind, 's') FROM depository_request
    WHERE kind IN ('transfers', 'lodgements', 'uplifts', 'security_interests')
    AND status IN ('completed', 'incomplete', 'discharged', 'enforced')"""
PAYOUTS = """SELECT (data->>'record_date')::date, (data->>'payment_date')::date
    FROM depository_request WHERE kind IN ('distributions', 'redemptions')
    AND status <> 'cancelled' AND data->>'isin' = %s"""


class Outcome:
    """Sums are in the security's currency, and quantities in the first day's units."""

    def __init__(self, market, reports, findings):
        self.market, self.plan, self.sale = market, market.plan, market.sale
        self.reports = {
            name: [market.short(row) for row in rows if row.startswith(market.prefix)]
            for name, rows in reports.items()
        }
        self.findings = findings
        self.left_open = [what for (what,) in self._rows(LEFT_OPEN)]
        self.activities = Counter(self._rows(ACTIVITIES))
        self.record_date, self.payment_date = min(
            execute(PAYOUTS, market.isin), default=(None,) * 2
        )

        self.charged, self.invoiced_tenge = Counter(), Counter()
        for party, kind, currency, minor, invoice in self._rows(CHARGES):
            self.charged[party, kind] += self._worth(minor, currency)
            self.invoiced_tenge[party, kind] += Decimal(minor) / 100 if invoice else 0

        # What each has gained: its cash, less what it paid in and the losses that it made good.
        self.gain = {one: -sum(self.charged[one, kind] for kind in LOSSES) for one in ROLES}
        self.held = dict.fromkeys(ROLES, 0)
        for holder, asset, is_cash, balance in self._rows(BALANCES):
            if is_cash:
                self.gain[holder] += self._worth(balance, asset)
            else:
                self.held[holder[0]] += balance / market.ratio
        for (party, currency), amount in market.paid_in.items():
            self.gain[party] -= self._worth(100 * amount, currency)
        # The auditor holds the fund's book to these movements.
        self.funds_gain = -sum(self._worth(minor, of) for _party, of, minor in self._rows(DRAWN))

    def _rows(self, query):
        rows = execute(
            f"SELECT * FROM ({query}) AS found (name) WHERE name ^@ %s", self.market.prefix
        )
        return [(self.market.short(name), *rest) for name, *rest in rows]

    def _worth(self, minor, currency):
        return Decimal(minor) / 100 / (1 if currency == self.plan.currency else TENGE_A_DOLLAR)

    def __str__(self):
        reports = (f"{name}: {self.reports[name]}" for name in ("obligations", "fails", "charges"))
        return self.market.short("\n".join((str(self.plan), *self.market.log, *reports)))


def play(plans, *, until_billed=True):
    """Each plan's outcome. Plans with the same calendar are played in one depository."""
    by_calendar = defaultdict(list)
    for plan in dict.fromkeys(plans):
        by_calendar[plan.start, plan.declared].append(plan)
    outcomes = {}
    for calendar, alike in by_calendar.items():
        with transaction.atomic():
            outcomes |= _play_together(Depository(*calendar), alike, until_billed)
            transaction.set_rollback(True)
        for cache in caches.all():
            cache.clear()
    return outcomes


def _play_together(depository, plans, until_billed):
    markets = [PlannedMarket(depository, plan) for plan in plans]
    depository.play([(one, script) for one in markets for script in scripts.of(one)])
    depository.play([(one, scripts.wind_up(one)) for one in markets])
    depository.at(f"{NEXT_MONTH_END if until_billed else depository.now.date()} 23:59")
    reports = {name: depository.report(name, columns) for name, columns in REPORTED.items()}
    findings = auditor.findings(depository.now.date())
    return {one.plan: Outcome(one, reports, findings) for one in markets}
