"""The pages that the portal and the admin both have."""

from django.conf import settings
from django.http import Http404, HttpResponse, HttpResponseRedirect
from django.utils.http import url_has_allowed_host_and_scheme

from core.sheets import Link
from pages import lists  # noqa: F401 (it declares the lists)
from pages.frame import listing
from pages.frame.visit import Page, Visit
from pages.subjects import (
    connections,
    documents,
    futures,
    mail,
    new_requests,
    obligations,
    pickers,
    queue,
    records,
    repo_books,
    reports,
    requests,
    uploads,
)
from rehearsal import demo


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
    ("lists/<slug:name>/", listing.list_page, "list"),
    ("pick/<slug:name>/", pickers.pick, "pick"),
    ("queue/", queue.queue, "queue"),
    ("new/", new_requests.menu, "menu"),
    ("new/<slug:name>/", new_requests.new, "new"),
    ("new/<slug:name>/outlook/", new_requests.outlook, "outlook"),
    ("requests/<int:number>/", requests.request_page, "request"),
    ("requests/<int:number>/do/<slug:name>/", requests.act_on, "act"),
    ("requests/<int:number>/attach/", documents.attach, "attach"),
    ("requests/<int:number>/report/", requests.report, "request_report"),
    ("attachments/<int:number>/", documents.attachment, "attachment"),
    ("obligations/<int:number>/", obligations.obligation, "obligation"),
    ("fails/<int:number>/", obligations.fail, "fail"),
    ("invoices/<int:number>/", records.invoice, "invoice"),
    ("participants/<str:code>/", records.participant, "participant"),
    ("accounts/<str:code>/", records.account, "account"),
    ("accounts/<str:code>/statement/", records.account_statement, "account_statement"),
    ("products/<str:isin>/", records.product, "product"),
    ("futures/", futures.overview, "futures"),
    ("futures/<str:code>/", futures.series, "series"),
    ("repo/books/", repo_books.overview, "repo_books"),
    ("repo/books/<str:name>/", repo_books.book_page, "repo_book"),
    ("statements/", reports.statement, "statements"),
    ("statements/<str:day>/", reports.statement, "statement"),
    ("efficiency/", reports.efficiency, "efficiency"),
    ("calendar/", reports.calendar, "calendar"),
    ("reports/", reports.reports, "reports"),
    ("reports/<slug:name>/", reports.report, "report"),
    ("upload/", uploads.upload, "new_upload"),
    ("templates/<slug:name>/", uploads.template, "template"),
    ("uploads/<int:number>/", uploads.upload_page, "upload"),
    ("uploads/<int:number>/file/", uploads.upload_file, "upload_file"),
    ("messages/<int:number>/", uploads.mt_file, "mt_file"),
    ("connections/", connections.connections, "connections"),
    ("mail/", mail.choose, "mail"),
    ("inbox/read/", mail.read_all, "read_all"),
    ("demo/advance/", advance_clock, "advance"),
]
