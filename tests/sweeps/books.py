"""The books as the tables have them, to compare with the effects that the code reports."""

from collections import Counter

from billing.models import Charge
from core import effects
from core.dry_run import dry_run
from core.refusals import Refusal
from depository.models import Request
from ledger.models import Position
from operations.previews.changes import Changes
from settlement.models import Obligation


def stored():
    return {
        "balances": Counter(
            {(one.holder, one.asset): one.balance for one in Position.objects.all()}
        ),
        "locks": Counter({(one.holder, one.asset): one.locked for one in Position.objects.all()}),
        "obligations": {one.reference: one.effect() for one in Obligation.objects.all()},
        "charges": {one.pk: one.effect() for one in Charge.objects.select_related("invoice")},
        "requests": {pk: rest for pk, *rest in Request.objects.values_list("pk", "kind", "status")},
    }


def changed_since(before):
    now, found = stored(), {}
    for name in ("balances", "locks"):
        now[name].subtract(before[name])
        found[name] = now[name]
    for name in ("obligations", "charges", "requests"):
        found[name] = now[name]
    return _comparable(before, **found)


def reported(before, changes):
    requests = {pk: [one.kind, one.status] for pk, one in changes.requests.items()}
    return _comparable(
        before, changes.balances, changes.locks, changes.obligations, changes.charges, requests
    )


def _comparable(before, balances, locks, obligations, charges, requests):
    """New rows get other numbers in a dry run, so those are left out."""

    def news(name, found):
        return [one for key, one in found.items() if before[name].get(key) != one]

    return {
        "balances": {key: size for key, size in balances.items() if size},
        "locks": {key: size for key, size in locks.items() if size},
        "obligations": sorted(news("obligations", obligations), key=lambda one: one.reference),
        "charges": sorted((*one.signed_values, one.paid_minor) for one in news("charges", charges)),
        "requests": sorted(news("requests", requests)),
    }


def answers(calls):
    """For each call, its refusal or else nothing."""
    found = []
    for call in calls:
        try:
            call()
            found.append(None)
        except Refusal as refusal:
            found.append(f"{refusal.code}: {refusal.field}: {refusal.phrase.template}")
    return found


def assert_dry_run_equals_booking(*calls):
    """Returns their answers."""

    def listen():
        with effects.use_listener(Changes()) as changes:
            return answers(calls), changes

    before = stored()
    foreseen, changes = dry_run(listen)
    assert stored() == before, "The dry run has left something behind."
    found = answers(calls)
    assert foreseen == found, f"{foreseen} in the dry run, and then {found}"
    assert_same(reported(before, changes), changed_since(before))
    return found


def assert_same(expected, found):
    for name in expected:
        assert expected[name] == found[name], f"{name}: {expected[name]}, and then {found[name]}"
