"""The request for several decisions on one participant's fails, signed together and carried out all
or nothing.
"""

import shlex
from collections import Counter, defaultdict
from collections.abc import Collection, Iterator, Sequence
from contextlib import contextmanager
from datetime import datetime
from decimal import Decimal
from itertools import groupby

from django.utils.translation import gettext_lazy as _

from core.acts import Act
from core.calendar import Time
from core.documents import Block, Facts, Note, Table
from core.fields import Choice, LongText, Percent
from core.messages import Message, label_for, msg
from core.money import KZT, Money, figure
from core.refusals import Invalid, Refusal
from depository.fields import ParticipantField
from depository.requests.debits import Debit
from depository.requests.declarations import Sender
from depository.requests.field_input import read_request
from depository.requests.kinds import COMPLETED, Kind
from fails import guarantee, recommendations
from fails.decision_plans import DecisionPlan, DecisionStep
from fails.kinds.decisions import FAILS, FailDecision
from fails.models import ESCALATED, Fail
from fails.recommendations import BUY_IN, CANCEL, CLOSE_OUT, COMPENSATION

# What follows the obligation and the method, as columns of a single decision.
TERMS = {
    COMPENSATION: ("adjustment",),
    BUY_IN: ("broker_account", "advance"),
    CLOSE_OUT: ("broker_account",),
    CANCEL: (),
}


class DecisionListField(LongText):
    max_length = 20_000

    def read(self, text: str) -> str:
        return "; ".join(shlex.join(words) for words in self.split(super().read(text)))

    def load(self, text: str) -> str:
        return text

    @staticmethod
    def split(text: str) -> list[list[str]]:
        reader = shlex.shlex(text.replace("\n", ";"), posix=True, punctuation_chars=";")
        reader.whitespace_split, reader.commenters = True, ""
        try:
            runs = groupby(reader, key=lambda token: set(token) == {";"})
            return [list(words) for is_gap, words in runs if not is_gap]
        except ValueError:
            raise Invalid("A quotation mark is not closed.") from None


class FailDecisionSet(Kind):
    name = "decision_sets"
    title = _("Decide several fails together")
    guidance = _(
        "The decisions take effect together, or not at all. Buy-ins and close-outs draw on the "
        "guarantee first, and compensation shares the rest. A second member of staff confirms the "
        "same figures."
    )
    group = FAILS
    senders = Sender.STAFF

    participant = ParticipantField(_("Failing participant"))
    decisions = DecisionListField(
        _("Decisions"),
        hint=_(
            "Separate them with semicolons, like this: T1 compensation 5; T2 buy_in X-CSD 90000; "
            "T3 close_out X-CSD; T4 cancel"
        ),
    ).optional("")
    others = Choice(_("Decision for its other escalated fails"), (COMPENSATION, CANCEL)).optional()
    adjustment = Percent(_("Valuation adjustment for the others, %"), zero=True).optional(
        Decimal(0)
    )

    def summary(self) -> Message:
        return msg("Several decisions: {participant}", participant=self.participant.code)

    def signing_summary(self) -> Message:
        terms = [self.summary(), self.decisions, label_for(self.others) if self.others else ""]
        return msg("{values}", values=[one for one in terms if one])

    def due(self, act: Act) -> datetime:
        return act.calendar.at(self.at.date(), Time.CLOSE)

    def validate(self) -> None:
        if not (self.decisions or self.others):
            raise Invalid("Choose at least one decision.", field="decisions")
        if self.adjustment and self.others != COMPENSATION:
            raise Invalid(
                "An adjustment applies only if the other fails are compensated.", field="adjustment"
            )

    def check(self, act: Act) -> None:
        self._plan(act).check()

    def preview_details(self, act: Act) -> Sequence[Block]:
        plan = self._plan(act)
        blocks: list[Block] = [_effects(plan), _on_the_guarantee(plan), _calculation_table(plan)]
        own = Fail.undecided().filter(participant=self.participant.code)
        if left := own.exclude(pk__any=[fail.pk for fail in plan.fails]).count():
            blocks.append(
                Note(
                    msg(
                        "{count} of the participant's fails {count:remains|remain} undecided.",
                        count=left,
                    )
                )
            )
        return blocks

    def debits(self, act: Act) -> Collection[Debit]:
        return [debit for step in self._plan(act).steps for debit in step.debits()]

    def start(self, act: Act) -> None:
        plan = self._plan(act)
        plan.carry_out(self.reference)
        self.set_status(
            act, COMPLETED, msg("{text}", text=[fail.obligation for fail in plan.fails[:20]])
        )

    def _plan(self, act: Act) -> DecisionPlan:
        code, steps, named = self.participant.code, [], set()
        for words in DecisionListField.split(self.decisions):
            with _refusals_naming(words[0]):
                step = self._step(act, words)
                if (number := step.fails[0].obligation_id) in named:
                    raise Invalid("This obligation is listed twice.")
                named.add(number)
                steps.append(step)
        rest = Fail.objects.filter(participant=code, status=ESCALATED)
        if self.others and (not steps or rest.exclude(obligation__id__any=named).exists()):
            covered = recommendations.fails_to_decide(act, code, self.others, None)
            others = [fail for fail in covered if fail.obligation_id not in named]
            steps.append(DecisionStep(self.others, others, self.adjustment))
        return DecisionPlan(act, code, steps)

    def _step(self, act: Act, words: Sequence[str]) -> DecisionStep:
        """Parse and check one entry of the list as the single decision would be."""
        method = FailDecision.fields["method"].clean("".join(words[1:2]))
        if len(words) > 2 + len(TERMS[method]):
            raise Invalid("“{text}” is not expected here. Remove it.", text=words[-1][:40])
        texts = dict(zip(("obligation", "method", *TERMS[method]), words, strict=False))
        texts |= {"reference": self.name, "participant": self.participant.code}
        one = read_request(FailDecision, act.at, texts)
        one.require_usable_objects()
        step = one.step(act)
        DecisionPlan(act, self.participant.code, [step]).check_terms()
        return step


@contextmanager
def _refusals_naming(obligation: str) -> Iterator[None]:
    try:
        yield
    except Refusal as refusal:
        raise type(refusal)(
            "{obligation}: {cause}",
            field="decisions",
            obligation=obligation[:200],
            cause=refusal.labelled(FailDecision.labels()),
        ) from None


def _effects(plan: DecisionPlan) -> Table:
    sums: dict[tuple[str, str], Counter[str]] = defaultdict(Counter)
    for claim, payout in zip(plan.claims, plan.payouts, strict=True):
        sums[claim.injured, payout.currency].update(
            owed=claim.money.minor, paid=payout.minor, later=claim.money.minor - payout.minor
        )
    for step in plan.steps:
        replaced = step.remedied if step.method != COMPENSATION else []
        for outcome, fails in (("replaced", replaced), ("cancelled", step.cancelled)):
            for fail in fails:
                one = fail.obligation
                sums[fail.injured, one.currency][outcome] += one.amount_minor
    columns = {
        "owed": _("Compensation"),
        "paid": _("Paid at once"),
        "later": _("Paid as it is recovered"),
        "replaced": _("Replaced in the market"),
        "cancelled": _("Cancelled without compensation"),
    }
    rows = [
        (party, currency, *(figure(sizes[name], currency) for name in columns))
        for (party, currency), sizes in sorted(sums.items())
    ]
    headings = [_("Injured"), _("Currency"), *columns.values()]
    return Table(_("Effect on each injured party"), headings, rows)


def _on_the_guarantee(plan: DecisionPlan) -> Facts:
    day, event, draws = plan.act.day, plan.event, plan.draws
    figures = [
        (_("Available now"), guarantee.available_minor(day)),
        (_("Available for this event now"), guarantee.headroom(event)),
        (_("Available for this event afterwards"), guarantee.headroom(event, more=draws)),
    ]
    return Facts(_("Guarantee"), [(label, Money(size, KZT)) for label, size in figures])


def _calculation_table(plan: DecisionPlan) -> Table:
    claims = {claim.fail.pk: claim for claim in plan.claims}
    rows = []
    for step in plan.steps:
        for fail in step.remedied:
            if claim := claims.get(fail.pk):
                how, paid = claim.formula, Money(plan.paid[claim.reference], claim.money.currency)
            else:
                how, paid = msg("Through {account}", account=step.broker_account), step.outlay
            rows.append(
                (fail.obligation.reference, fail.injured, label_for(step.method), how, paid)
            )
    cancelled = [
        (fail.obligation.reference, fail.injured, label_for(CANCEL), None, None)
        for step in plan.steps
        for fail in step.cancelled
    ]
    columns = [
        _("Obligation"),
        _("Injured"),
        _("Method"),
        _("Calculation"),
        _("From the fund"),
    ]
    return Table(_("Decisions"), columns, [*rows, *cancelled])
