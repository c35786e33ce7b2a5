"""Files in, and reports and ISO 20022 messages out."""

import json
from collections.abc import Iterator
from tempfile import TemporaryFile
from typing import Any

from django.core.files import File
from django.http import HttpResponse, StreamingHttpResponse
from drf_spectacular.types import OpenApiTypes
from drf_spectacular.utils import OpenApiParameter, PolymorphicProxySerializer, extend_schema
from rest_framework.negotiation import DefaultContentNegotiation
from rest_framework.request import Request as Call
from rest_framework.response import Response

from core import site
from core.fields import Choice, Code, Day, Text
from core.refusals import Unknown
from depository.models import Account
from depository.requests.parts import Turns
from gateway import outcomes, uploads
from gateway.api import shapes
from gateway.api.base import ERRORS, View, one_of
from gateway.api.requests import RequestView
from gateway.files import charsets, limits
from gateway.files.writing import csv_chunks, plain
from gateway.iso20022 import inbound, outbound, references
from gateway.long_reads import from_the_standby
from gateway.models import Upload
from gateway.reports import REPORTS
from settlement.models import Obligation

XML = {(200, "application/xml"): OpenApiTypes.STR, **ERRORS}


class AnyAccept(DefaultContentNegotiation):
    """These answers are CSV or XML, and their errors JSON, whatever the client says it accepts."""

    def select_renderer(
        self, request: Call, renderers: list[Any], format_suffix: object = None
    ) -> tuple[Any, str]:
        return renderers[0], renderers[0].media_type


class Files(View):
    @extend_schema(
        operation_id="send_file",
        description="Takes the good rows of a CSV or Excel file. Poll it until it is done.",
        request={"application/octet-stream": OpenApiTypes.BINARY},
        parameters=[
            OpenApiParameter("name", description="The file's name."),
            OpenApiParameter("encoding", enum=list(charsets.STATED)),
        ],
        responses={202: shapes.StoredFile, **ERRORS},
    )
    def post(self, call: Call, kind: str) -> Response:
        name = self.query("name", Text("").optional("file"))
        encoding = self.query("encoding", Choice("", charsets.STATED).optional(""))
        with TemporaryFile() as file:
            while block := call.stream.read(limits.MEGABYTE) if call.stream else b"":
                file.write(block)
                limits.require_size(file.tell())
            content = File(file, name)
            content.size = file.tell()
            upload = uploads.receive(
                self.actor, site.now(), kind, name, content, uploads.API, encoding=encoding
            )
        return Response(shapes.StoredFile(upload).data, 202)


class OneFile(View):
    @extend_schema(operation_id="read_file", responses={200: shapes.StoredFile, **ERRORS})
    def get(self, call: Call, number: int) -> Response:
        return Response(shapes.StoredFile(one_of(Upload.seen_by(self.actor), number)).data)


class FileResult(View):
    content_negotiation_class = AnyAccept

    @extend_schema(
        operation_id="read_file_result",
        description="What has become of each row of a file.",
        responses={(200, "text/csv"): OpenApiTypes.STR, **ERRORS},
    )
    def get(self, call: Call, number: int) -> StreamingHttpResponse:
        columns, rows = outcomes.result(one_of(Upload.seen_by(self.actor), number))
        return StreamingHttpResponse(
            csv_chunks(columns, rows), content_type="text/csv; charset=utf-8"
        )


class Report(View):
    content_negotiation_class = AnyAccept

    @extend_schema(
        operation_id="read_report",
        parameters=[
            OpenApiParameter("name", location="path", enum=list(REPORTS)),
            OpenApiParameter("format", enum=["json", "csv"]),
        ],
        responses={
            (200, "application/json"): {"type": "array", "items": {"type": "object"}},
            (200, "text/csv"): OpenApiTypes.STR,
            **ERRORS,
        },
    )
    @from_the_standby
    def get(self, call: Call, name: str) -> StreamingHttpResponse:
        if name not in REPORTS:
            raise Unknown("There is no such report.")
        columns, rows = REPORTS[name].columns, REPORTS[name].rows(self.reading())
        if self.query("format", Choice("", ("json", "csv")).optional("json")) == "csv":
            return StreamingHttpResponse(
                csv_chunks(columns, rows), content_type="text/csv; charset=utf-8"
            )

        def as_json() -> Iterator[str]:
            yield "["
            for number, row in enumerate(rows):
                yield ("," if number else "") + json.dumps(
                    dict(zip(columns, map(plain, row), strict=True))
                )
            yield "]"

        return StreamingHttpResponse(as_json(), content_type="application/json")


class Messages(RequestView):
    @extend_schema(
        operation_id="send_iso20022",
        description=(
            "A sese.023 instruction or a sese.020 cancellation is answered with its request. "
            "Of several, each is taken or refused by itself, and the answer counts them."
        ),
        request={"application/xml": OpenApiTypes.STR},
        responses={
            200: PolymorphicProxySerializer(
                "MessageResult", [shapes.DetailedRequest, shapes.BulkResult], None
            ),
            **ERRORS,
        },
    )
    def post(self, call: Call) -> Response:
        content = call.stream.read(limits.MAX_XML_BYTES + 1) if call.stream else b""
        delivery = inbound.Delivery(self.actor, content)
        rows = delivery.rows(site.now())
        if len(rows) == 1:
            return self.detail(self.visible(delivery.take(rows[0]).request.pk))
        return Response(shapes.result_of(delivery.take_rows(rows, turns=Turns(site.now))))


class StatusMessage(View):
    content_negotiation_class = AnyAccept

    @extend_schema(
        operation_id="read_iso20022_status",
        description="sese.024, or sese.025 once it has settled.",
        parameters=[
            OpenApiParameter(
                "reference", required=True, description="Of an instruction or an obligation."
            )
        ],
        responses=XML,
    )
    def get(self, call: Call) -> HttpResponse:
        act, reference = self.reading(), self.query("reference", Text(""))
        if instruction := references.instruction_quoted(act.actor.party, reference):
            _name, content = outbound.on_instruction(act, instruction)
        elif one := references.obligation_quoted(Obligation.seen_by(act.actor), reference):
            _name, content = outbound.on_obligation(act, one, act.actor.party)
        else:
            raise Unknown(
                "“{key}” is not on record. Check the code.", field="reference", key=reference
            )
        return HttpResponse(content, "application/xml")


class StatementMessage(View):
    content_negotiation_class = AnyAccept
    WRITERS = {"holdings": outbound.holdings, "postings": outbound.postings}

    @extend_schema(
        operation_id="read_iso20022_statement",
        description="semt.002 for holdings, and semt.017 for postings.",
        parameters=[
            OpenApiParameter("content", required=True, enum=list(WRITERS)),
            OpenApiParameter("account", required=True),
            OpenApiParameter("date", OpenApiTypes.DATE, description="Today, if it is left out."),
        ],
        responses=XML,
    )
    @from_the_standby
    def get(self, call: Call) -> HttpResponse:
        write = self.WRITERS[self.query("content", Choice("", self.WRITERS))]
        account = self.query("account", Code(""))
        day = self.query("date", Day("").optional(site.today()))
        if not Account.objects.filter(pk=account, participant=self.actor.party).exists():
            raise Unknown("“{key}” is not on record. Check the code.", field="account", key=account)
        return HttpResponse(write(account, day)[1], "application/xml")
