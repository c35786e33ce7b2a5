"""Downloading a payment order, to carry it to the bank."""

from django.http import Http404, HttpResponse

from core import site
from core.refusals import Refusal, Unknown
from core.sheets import Link
from gateway.bank import payments
from pages.frame.responses import download
from pages.frame.visit import Visit


def download_order(visit: Visit, number: int) -> HttpResponse:
    if not visit.actor.may_write:
        raise visit.deny()
    try:
        order = payments.hand_out(visit.actor, site.now(), number)
    except Unknown:
        raise Http404 from None
    except Refusal as refusal:
        visit.complain(refusal)
        return visit.go(Link("", "list", "payment_orders"))
    return download(order.xml.encode(), order.file_name, "application/xml")
