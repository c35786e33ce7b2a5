from django.urls import path
from drf_spectacular.views import SpectacularAPIView, SpectacularSwaggerSplitView

from depository.requests.kinds import KINDS, Sender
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
    path("requests/", requests.Requests.as_view(), name="requests"),
    path("requests/<int:number>/", requests.OneRequest.as_view(), name="request"),
    path("requests/<int:number>/actions/<slug:action>/", requests.Action.as_view(), name="action"),
    path(
        "requests/<int:number>/documents/<slug:document>/",
        requests.Documents.as_view(),
        name="document",
    ),
    *(
        path(f"submit/{kind.name}/", requests.submission_view(kind).as_view(), name="submit")
        for kind in SUBMITTED
    ),
    path("trades/", requests.BulkTrades.as_view(), name="trades"),
    path("feed/", requests.Feed.as_view(), name="feed"),
    path("files/<int:number>/", files.OneFile.as_view(), name="file"),
    path("files/<int:number>/result/", files.FileResult.as_view(), name="file_result"),
    path("files/of/<slug:kind>/", files.Files.as_view(), name="files"),
    path("reports/<slug:name>/", files.Report.as_view(), name="report"),
    path("iso15022/", swift.Messages.as_view(), name="mt"),
    path("iso20022/", files.Messages.as_view(), name="message"),
    path("iso20022/status/", files.StatusMessage.as_view(), name="status"),
    path("iso20022/statement/", files.StatementMessage.as_view(), name="statement"),
]
