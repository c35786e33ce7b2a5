"""The API's URLs, with one submission route for each kind of request."""

from django.urls import path
from drf_spectacular.views import SpectacularAPIView, SpectacularSwaggerSplitView

from depository.requests.declarations import Sender
from depository.requests.kinds import KINDS
from gateway.api import files, requests, swift

app_name = "api"

# Tokens belong to participants and to the exchange; staff work in the admin.
SUBMITTED = [
    kind
    for kind in KINDS.values()
    if kind.senders & (Sender.PARTICIPANT | Sender.EXCHANGE) and not kind.internal
]

urlpatterns = [
    path("schema/", SpectacularAPIView.as_view(), name="schema"),
    path("docs/", SpectacularSwaggerSplitView.as_view(url_name="api:schema"), name="docs"),
    path("requests/", requests.RequestListView.as_view(), name="requests"),
    path("requests/<int:number>/", requests.RequestDetailView.as_view(), name="request"),
    path(
        "requests/<int:number>/actions/<slug:action>/",
        requests.RequestActionView.as_view(),
        name="action",
    ),
    path(
        "requests/<int:number>/documents/<slug:document>/",
        requests.RequestDocumentView.as_view(),
        name="document",
    ),
    *(
        path(f"submit/{kind.name}/", requests.submission_view(kind).as_view(), name="submit")
        for kind in SUBMITTED
    ),
    path("trades/", requests.BulkTradesView.as_view(), name="trades"),
    path("feed/", requests.FeedView.as_view(), name="feed"),
    path("files/<int:number>/", files.FileDetailView.as_view(), name="file"),
    path("files/<int:number>/result/", files.FileResultView.as_view(), name="file_result"),
    path("files/of/<slug:kind>/", files.FileUploadView.as_view(), name="files"),
    path("reports/<slug:name>/", files.ReportView.as_view(), name="report"),
    path("iso15022/", swift.MtMessageView.as_view(), name="mt"),
    path("iso20022/", files.MxMessageView.as_view(), name="message"),
    path("iso20022/status/", files.MxStatusView.as_view(), name="status"),
    path("iso20022/statement/", files.MxStatementView.as_view(), name="statement"),
]
