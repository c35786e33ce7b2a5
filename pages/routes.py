"""The pages that the portal and the admin both have."""

from django.conf import settings
from django.http import Http404, HttpResponse, HttpResponseRedirect
from django.http.response import HttpResponseBase
from django.utils.http import url_has_allowed_host_and_scheme

from core.sheets import Link
from depository.models import Notice
from pages import (
    connections,
    futures_pages,
    listing,
    lists,  # noqa: F401 (it declares the lists)
    new_requests,
    obligation_pages,
    records,
    report_pages,
    request_pages,
    upload_pages,
)
from pages.visit import Page, Visit
from rehearsal import demo


def any_list(visit: Visit, name: str) -> HttpResponseBase:
    response = listing.list_page(visit, name)
    if name == "notices":  # After the page is drawn, so that it still shows what was new.
        Notice.objects.filter(party=visit.actor.party, read_at=None).update(read_at=visit.act.at)
    return response


def advance_clock(visit: Visit) -> HttpResponse:
    if not settings.DEMO or not visit.is_post:
        raise Http404
    demo.advance()
    back = visit.request.POST.get("next", "")
    return (
        HttpResponseRedirect(back)
        if url_has_allowed_host_and_scheme(back, None)
        else visit.go(Link("", "home"))
    )


SHARED: list[tuple[str, Page, str]] = [
    ("find/", records.search, "find"),
    ("lists/<slug:name>/", any_list, "list"),
    ("new/", new_requests.menu, "menu"),
    ("new/<slug:name>/", new_requests.new, "new"),
    ("new/<slug:name>/outlook/", new_requests.outlook, "outlook"),
    ("requests/<int:number>/", request_pages.request_page, "request"),
    ("requests/<int:number>/do/<slug:name>/", request_pages.act_on, "act"),
    ("requests/<int:number>/attach/", request_pages.attach, "attach"),
    ("requests/<int:number>/report/", request_pages.report, "request_report"),
    ("attachments/<int:number>/", request_pages.attachment, "attachment"),
    ("obligations/<int:number>/", obligation_pages.obligation, "obligation"),
    ("fails/<int:number>/", obligation_pages.fail, "fail"),
    ("invoices/<int:number>/", records.invoice, "invoice"),
    ("participants/<str:code>/", records.participant, "participant"),
    ("accounts/<str:code>/", records.account, "account"),
    ("products/<str:isin>/", records.product, "product"),
    ("futures/", futures_pages.overview, "futures"),
    ("futures/<str:code>/", futures_pages.series, "series"),
    ("statements/", report_pages.statement, "statements"),
    ("statements/<str:day>/", report_pages.statement, "statement"),
    ("efficiency/", report_pages.efficiency, "efficiency"),
    ("calendar/", report_pages.calendar, "calendar"),
    ("reports/", report_pages.reports, "reports"),
    ("reports/<slug:name>/", report_pages.report, "report"),
    ("upload/", upload_pages.upload, "new_upload"),
    ("templates/<slug:name>/", upload_pages.template, "template"),
    ("uploads/<int:number>/", upload_pages.upload_page, "upload"),
    ("uploads/<int:number>/file/", upload_pages.upload_file, "upload_file"),
    ("connections/", connections.connections, "connections"),
    ("demo/advance/", advance_clock, "advance"),
]
