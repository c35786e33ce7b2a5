"""API views for uploading files, downloading reports, and exchanging ISO 20022 messages."""

import json
from collections.abc import Iterator
from tempfile import TemporaryFile

from django.core.files import File
from django.http import HttpResponse, StreamingHttpResponse
from drf_spectacular.types import OpenApiTypes
from drf_spectacular.utils import OpenApiParameter, PolymorphicProxySerializer, extend_schema
from rest_framework.request import Request as Call
from rest_framework.response import Response

from core import site
from core.fields import Choice, Code, Date, Text
from core.refusals import Invalid, Unknown
from depository.models import Account
from depository.requests.time_slices import TimeSlices
from gateway.api import serializers
from gateway.api.base import ERRORS, BaseApiView, get_or_unknown
from gateway.api.requests import BaseRequestView
from gateway.files import charsets, limits
from gateway.files.writing import csv_chunks, plain
from gateway.iso20022 import inbound, outbound, references, replies
from gateway.messaging.statuses import faults_of
from gateway.models import Upload
from gateway.reports import REPORTS
from gateway.sftp import mailboxes
from gateway.standby_reads import read_from_standby
from gateway.uploads import file_kinds, row_outcomes, uploads
from settlement.kinds.instructions import Instruction
from settlement.models import Obligation

XML = {(200, "application/xml"): OpenApiTypes.STR, **ERRORS}


class FileUploadView(BaseApiView):
    @extend_schema(
        operation_id="send_file",
        description="Takes the good rows of a CSV or Excel file. Poll it until it is done.",
        request={"application/octet-stream": OpenApiTypes.BINARY},
        parameters=[
            OpenApiParameter("name", description="The file's name."),
            OpenApiParameter("encoding", enum=list(charsets.STATABLE_ENCODINGS)),
        ],
        responses={202: serializers.StoredFileSerializer, **ERRORS},
    )
    def post(self, call: Call, kind: str) -> Response:
        name = self.query("name", Text("").optional("file"))
        encoding = self.query("encoding", Choice("", charsets.STATABLE_ENCODINGS).optional(""))
        with TemporaryFile() as file:
            while block := call.stream.read(limits.MEGABYTE) if call.stream else b"":
                file.write(block)
                limits.require_size(file.tell())
            content = File(file, name)
            content.size = file.tell()
            upload = uploads.receive(
                self.actor, site.now(), kind, name, content, uploads.API, encoding=encoding
            )
        return Response(serializers.StoredFileSerializer(upload).data, 202)


class FileDetailView(BaseApiView):
    @extend_schema(
        operation_id="read_file", responses={200: serializers.StoredFileSerializer, **ERRORS}
    )
    def get(self, call: Call, number: int) -> Response:
        return Response(
            serializers.StoredFileSerializer(
                get_or_unknown(Upload.seen_by(self.actor), number)
            ).data
        )


class FileResultView(BaseApiView):
    @extend_schema(
        operation_id="read_file_result",
        description="What has become of each row of a file.",
        responses={(200, "text/csv"): OpenApiTypes.STR, **ERRORS},
    )
    def get(self, call: Call, number: int) -> StreamingHttpResponse:
        columns, rows = row_outcomes.result_file(get_or_unknown(Upload.seen_by(self.actor), number))
        return StreamingHttpResponse(
            csv_chunks(columns, rows), content_type="text/csv; charset=utf-8"
        )


class ReportView(BaseApiView):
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
    @read_from_standby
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


class MxMessageView(BaseRequestView):
    @extend_schema(
        operation_id="send_iso20022",
        description=(
            "A sese.023 instruction or a sese.020 cancellation is answered with its request. "
            "Of several, each is taken or refused by itself, and the answer counts them."
        ),
        request={"application/xml": OpenApiTypes.STR},
        parameters=[
            OpenApiParameter(
                "format",
                enum=["json", "xml"],
                description="`xml` answers one message with its sese.024, sese.025 or sese.027.",
            )
        ],
        responses={
            (200, "application/xml"): OpenApiTypes.STR,
            (200, "application/json"): PolymorphicProxySerializer(
                "MessageResult",
                [serializers.DetailedRequestSerializer, serializers.BulkResultSerializer],
                None,
            ),
            **ERRORS,
        },
    )
    def post(self, call: Call) -> HttpResponse:
        file_kinds.get_file_kind(self.actor, file_kinds.ISO_MESSAGE)
        as_xml = self.query("format", Choice("", ("json", "xml")).optional("json")) == "xml"
        content = call.stream.read(limits.MAX_XML_BYTES + 1) if call.stream else b""
        delivery, party = inbound.MxInboundFile(self.actor, content), self.actor.party
        rows = delivery.rows(site.now())
        if as_xml and len(rows) > 1:
            raise Invalid("Send one message at a time to be answered in XML.", field="format")
        tally = delivery.import_rows(rows, turns=TimeSlices(site.now))
        faults = {row.line: faults_of(refusal) for row, refusal in tally.refused}
        mailboxes.reply_to_call(site.now(), party, delivery.messages, faults)
        if len(rows) > 1:
            return Response(serializers.bulk_result(tally))
        if as_xml:
            for _line, (_name, reply) in replies.replies(party, delivery.messages, faults):
                return HttpResponse(reply, "application/xml")
        if tally.refused or not delivery.last_receipt:
            raise tally.refused[0][1]
        row = self.visible(delivery.last_receipt.request.pk)
        if as_xml:
            _name, advice = outbound.instruction_advice(self.reading(), Instruction.of(row))
            return HttpResponse(advice, "application/xml")
        return self.detail(row)


class MxStatusView(BaseApiView):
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
        if instruction := references.find_instruction(act.actor.party, reference):
            _name, content = outbound.instruction_advice(act, instruction)
        elif one := references.find_obligation(Obligation.seen_by(act.actor), reference):
            _name, content = outbound.obligation_advice(act, one, act.actor.party)
        else:
            raise Unknown(
                "“{key}” is not on record. Check the code.", field="reference", key=reference
            )
        return HttpResponse(content, "application/xml")


class MxStatementView(BaseApiView):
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
    @read_from_standby
    def get(self, call: Call) -> HttpResponse:
        write = self.WRITERS[self.query("content", Choice("", self.WRITERS))]
        account = self.query("account", Code(""))
        day = self.query("date", Date("").optional(site.today()))
        if not Account.objects.filter(pk=account, participant=self.actor.party).exists():
            raise Unknown("“{key}” is not on record. Check the code.", field="account", key=account)
        return HttpResponse(write(account, day)[1], "application/xml")
