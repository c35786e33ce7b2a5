"""What a review shows: what is unusual, the totals, the effects, and each step."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence

from django.utils.translation import gettext_lazy as _

from core.actors import CSD
from core.acts import Act
from core.money import KZT, Money
from core.phrases import Words, say
from core.sheets import Badge, Block, Figures, Link, Note, Table
from depository.models import Account, Product
from depository.requests import actions
from fails import guarantee
from ledger.journal import sized
from ledger.models import BANK, REGISTRY, Position
from ledger.sorts import is_cash, is_fund
from operations.review import Effects, Step


def blocks_of(
    act: Act,
    steps: Sequence[Step],
    left_out: Sequence[tuple[Link, Words]],
    effects: Effects,
    typed: Mapping[str, str],
) -> Iterator[Block]:
    good = [step for step in steps if not step.refusal]
    refused = [*left_out, *((s.request.request.link, str(s.refusal)) for s in steps if s.refusal)]
    odd = [(step.request.request.link, text) for step in good for text in _unusual(act, step)]
    firsts = sum(actions.needs_second(act, step.request, step.action) for step in good)
    yield Figures(
        [
            (_("You sign"), len(good)),
            (_("Of these, final"), len(good) - firsts),
            (_("Unusual"), len({link.key for link, _text in odd})),
            (_("Cannot be done"), len(refused)),
        ]
    )
    for title, rows in ((_("Unusual"), odd), (_("Cannot be done"), refused)):
        if rows:
            marked = [
                ([link, Badge("check")] if rows is odd else link, text) for link, text in rows
            ]
            yield Table(title, [_("Reference"), _("Why")], marked)
    if not good:
        return
    yield _totals(act, good, typed)
    yield from _effects(act, effects)
    columns = [_("Reference"), _("Kind"), _("Sent by"), _("Details"), _("Step"), _("Then")]
    yield Table(_("What you sign"), columns, [_row(act, step) for step in good])
    for step in good:
        yield from _particulars(act, step, typed, is_alone=len(steps) == 1)


def _unusual(act: Act, step: Step) -> list[Words]:
    warning = actions.signer_warning(act, step.request.request)
    is_refusing = step.action.name in (*actions.ONE_SIGNATURE, actions.DISCARD.name)
    return [] if is_refusing else [*step.request.unusual(act), *filter(None, [warning])]


def _row(act: Act, step: Step) -> tuple[object, ...]:
    request, row = step.request, step.request.request
    then: object = Badge(step.status_after) if act.actor.is_staff else _("Final")
    if actions.needs_second(act, request, step.action):
        then = _("A second person")
    signed = step.action is actions.COUNTERSIGN and actions.waiting_step(request, act.actor.party)
    return row.link, request.title, row.sender, request.to_sign(), signed or step.action.label, then


def _totals(act: Act, steps: Sequence[Step], typed: Mapping[str, str]) -> Table:
    counts, sizes = Counter[tuple[str, str]](), Counter[tuple[str, str]]()
    for step in steps:
        title = str(step.request.title)
        for asset, size in step.foreseen(act, typed).totals or [("", 0)]:
            counts[title, asset] += 1
            sizes[title, asset] += size
    names = dict(
        Product.objects.filter(pk__any=[asset for _title, asset in counts]).values_list(
            "pk", "name"
        )
    )
    rows = [
        (
            title,
            f"{asset} ({names[asset]})" if asset in names else asset,
            count,
            sized(asset, sizes[title, asset]) if asset else None,
        )
        for (title, asset), count in sorted(counts.items())
    ]
    return Table(_("Totals"), [_("Kind"), _("Asset"), _("Requests"), _("Total")], rows)


def _effects(act: Act, effects: Effects) -> Iterator[Block]:
    keys = [
        key
        for key in {*effects.balances, *effects.locks}
        if effects.balances[key] or effects.locks[key]
    ]
    holders = {holder for holder, _asset in keys}
    owners = dict(Account.objects.filter(pk__any=holders).values_list("pk", "participant"))
    held = Position.objects.filter(
        holder__any=holders, asset__any={asset for _holder, asset in keys}
    )
    now = Counter({(one.holder, one.asset): one.balance for one in held})
    rows = []
    for key in sorted(keys, key=lambda key: (not is_fund(key), not is_cash(key[1]), key)):
        holder, asset = key
        owner = holder if is_cash(asset) else owners.get(holder, CSD)
        if key[0] != (BANK if is_cash(asset) else REGISTRY) and act.actor.sees(owner):
            sizes = (
                now[key],
                effects.balances[key],
                now[key] + effects.balances[key],
                effects.locks[key],
            )
            name = _("The guarantee fund") if is_fund(key) else holder
            rows.append((name, asset, *(sized(asset, size) for size in sizes)))
    columns = [
        _("Account"),
        _("Asset"),
        _("Now"),
        _("Change"),
        _("Afterwards"),
        _("Change in what is locked"),
    ]
    yield Table(
        _("Balances, once all is signed and due"), columns, rows, _("No balance changes yet.")
    )
    if not act.actor.is_staff:
        return
    available = guarantee.available(act.day)
    if effects.guarantee or any(map(is_fund, effects.balances)):
        text = say(
            "This draws on the guarantee fund, or pays into it. The guarantee available "
            "goes from {before} to {after}.",
            before=Money(available, KZT),
            after=Money(available + effects.guarantee, KZT),
        )
        yield Note(text, warning=True)
    else:
        yield Note(_("The guarantee fund is not touched."))


def _particulars(act: Act, step: Step, typed: Mapping[str, str], *, is_alone: bool) -> list[Block]:
    """What the request itself has to show. Among many, plain facts are left to its row."""
    request, blocks = step.request, step.foreseen(act, typed).blocks
    if is_alone or request.read_before_approval:
        blocks += [one for one in request.explain(act) if one not in blocks]
    elif not any(isinstance(one, Table | Note) for one in blocks):
        return []
    return (
        [Note(f"{request.title} {request.reference}"), *blocks]
        if blocks and not is_alone
        else blocks
    )
