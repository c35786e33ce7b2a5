"""The view from which staff download a payment order, to send it to the bank by hand."""

from django.http import Http404, HttpResponse, HttpResponseNotAllowed

from cash import payment_orders
from core import site
from core.documents import Link
from core.refusals import Refusal, Unknown
from web.common.page_context import PageContext
from web.common.responses import download


def download_order(ctx: PageContext, number: int) -> HttpResponse:
    if not ctx.actor.may_write:
        raise ctx.deny()
    if ctx.request.method != "GET":  # A HEAD would mark the order as sent, and deliver nothing.
        return HttpResponseNotAllowed(["GET"])
    try:
        order = payment_orders.release_for_download(ctx.actor, site.now(), number)
    except Unknown:
        raise Http404 from None
    except Refusal as refusal:
        ctx.show_error(refusal)
        return ctx.redirect(Link("", "list", "payment_orders"))
    return download(order.xml.encode(), order.file_name, "application/xml")
