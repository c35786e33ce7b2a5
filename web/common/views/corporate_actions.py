"""What any participant may see of a corporate action, including before it is a party to it."""

from django.db.models import QuerySet
from django.utils.translation import gettext_lazy as _

from core.acts import Act
from core.documents import Block, Named, Table
from core.messages import Translatable
from core.money import Money
from corporate import distributions
from corporate.kinds.distributions import CashDistribution, CorporateAction
from corporate.kinds.reorganisations import Reorganisation
from depository.models import Account, Request
from depository.requests.kinds import DISCARDED, KINDS, UNSIGNED, Kind


def announced() -> QuerySet[Request]:
    """The corporate actions of which the whole market has been told."""
    kinds = [name for name, kind in KINDS.items() if issubclass(kind, CorporateAction)]
    return Request.objects.filter(kind__in=kinds).exclude(status__in=(UNSIGNED, DISCARDED))


def expected_by_account(act: Act, request: Kind) -> list[Block]:
    """For a participant's own accounts, until the list of entitlements has them."""
    if act.actor.is_staff or request.status not in request.open_statuses:
        return []
    columns: list[Translatable] = [_("Account")]
    rows: list[tuple[object, ...]]
    if isinstance(request, Reorganisation):
        columns += [_("Held before"), _("Held afterwards"), _("Cash for a fraction")]
        currency = request.product.currency
        rows = [
            (
                Named.of("account", one.account),
                one.before,
                one.after,
                Money(one.cash_minor, currency),
            )
            for one in request.shares(act)
            if one.participant == act.actor.party
        ]
    elif isinstance(request, CashDistribution) and not request.holders_fixed:
        columns += [_("Quantity"), _("Amount")]
        earned, currency = request.record.earned_minor, request.product.currency
        held = distributions.earning_holdings(request.record)
        own = Account.objects.filter(participant=act.actor.party, pk__any=list(held))
        rows = [
            (Named.of("account", code), held[code], Money(earned(held[code]), currency))
            for code in own.values_list("pk", flat=True)
        ]
    else:
        return []
    return [Table(_("What each account should get"), columns, rows, _("Nothing is held."))]
