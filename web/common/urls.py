"""The routes that the portal and the admin site share."""

from django.conf import settings
from django.http import Http404, HttpResponse, HttpResponseRedirect
from django.utils.http import url_has_allowed_host_and_scheme

from core.documents import Link
from replay import demo
from web.common import (
    listing,
    tables,  # noqa: F401 (it declares the lists)
)
from web.common.page_context import PageContext, PageView
from web.common.views import (
    credentials,
    detail_pages,
    futures,
    mail,
    new_requests,
    obligations,
    pickers,
    queue,
    repo_books,
    reports,
    request_documents,
    requests,
    uploads,
)


def advance_clock(ctx: PageContext) -> HttpResponse:
    if not settings.DEMO or not ctx.is_post:
        raise Http404
    demo.advance()
    back = ctx.request.POST.get("next", "")
    return (
        HttpResponseRedirect(back)
        if url_has_allowed_host_and_scheme(back, None)
        else ctx.redirect(Link("", "home"))
    )


SHARED_ROUTES: list[tuple[str, PageView, str]] = [
    ("find/", detail_pages.search, "find"),
    ("lists/<slug:name>/", listing.list_page, "list"),
    ("pick/<slug:name>/", pickers.pick, "pick"),
    ("queue/", queue.queue, "queue"),
    ("new/", new_requests.menu, "menu"),
    ("new/<slug:name>/", new_requests.new_request, "new"),
    ("new/<slug:name>/outlook/", new_requests.form_preview, "outlook"),
    ("requests/<int:number>/", requests.request_page, "request"),
    ("requests/<int:number>/do/<slug:name>/", requests.action_page, "act"),
    ("requests/<int:number>/attach/", request_documents.attach, "attach"),
    ("requests/<int:number>/report/", requests.report, "request_report"),
    ("attachments/<int:number>/", request_documents.attachment, "attachment"),
    ("obligations/<int:number>/", obligations.obligation, "obligation"),
    ("fails/<int:number>/", obligations.fail, "fail"),
    ("invoices/<int:number>/", detail_pages.invoice, "invoice"),
    ("participants/<str:code>/", detail_pages.participant, "participant"),
    ("accounts/<str:code>/", detail_pages.account, "account"),
    ("accounts/<str:code>/statement/", detail_pages.account_statement, "account_statement"),
    ("products/<str:isin>/", detail_pages.product, "product"),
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
    ("connections/", credentials.connections, "connections"),
    ("mail/", mail.mail_preferences, "mail"),
    ("inbox/read/", mail.mark_all_as_read, "read_all"),
    ("demo/advance/", advance_clock, "advance"),
]
