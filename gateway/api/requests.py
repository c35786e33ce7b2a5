"""API views for requests, their actions and documents, the status feed and bulk trades."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

from django.utils.translation import gettext_lazy as _
from drf_spectacular.types import OpenApiTypes
from drf_spectacular.utils import OpenApiParameter, extend_schema
from rest_framework.request import Request as Call
from rest_framework.response import Response

from core import sandbox, site, unit_of_work
from core.actors import Actor
from core.dry_run import dry_run
from core.fields import Quantity, Text, sanitise_text
from core.refusals import Forbidden, Invalid, Refusal
from depository.models import Notice, Request
from depository.requests import actions, attachments, row_import, submission
from depository.requests.field_input import REFERENCE, Row, fields_of
from depository.requests.kinds import Kind
from depository.requests.loading import load, load_all
from depository.requests.time_slices import TimeSlices
from gateway.api import serializers
from gateway.api.authentication import form_data
from gateway.api.base import AFTER, ERRORS, BaseApiView, get_or_unknown
from gateway.kinds.signatures import FileSignature
from gateway.uploads import file_reviews, stale_trades
from operations.previews import capture
from operations.previews.changes import Changes
from settlement.kinds.trades import TradeCapture

FILTERS = ("kind", "status", "reference")
PREVIEW = OpenApiParameter(
    "preview", bool, description="Try it, keep nothing, and answer with its `effects` too."
)
DETAIL_RESPONSES = {200: serializers.DetailedRequestSerializer, **ERRORS}


def _show_values(request: Kind) -> Request:
    """Attach `values` to the row: what was submitted, and the calculated figures of its record."""
    vars(request.request)["values"] = request.serialise()
    return request.request


def preview_response(actor: Actor, call: Callable[[Actor], Response]) -> Response:
    """Dry-run a call, and return its response with the effects that the caller may see."""

    def run(signer: Actor) -> tuple[dict[str, object], bool]:
        with capture.capture_effects(site.now(), Changes()) as changes:
            answer = call(signer).data
        effects = serializers.EffectsSerializer(changes.seen_by(actor)).data
        is_unsigned = actor.party in Request.objects.get(pk=answer["id"]).unsigned
        return sandbox.without_dry_run_numbers({**answer, "effects": effects}), is_unsigned

    answer, is_unsigned = dry_run(partial(run, actor))
    if is_unsigned:
        later, _is_unsigned = dry_run(partial(run, replace(actor, countersigned=True)))
        answer["effects_when_countersigned"] = later["effects"]
    return Response(answer)


class BaseRequestView(BaseApiView):
    def detail(self, row: Request, status: int = 200) -> Response:
        request = load(row)
        row = _show_values(request)
        vars(row)["actions"] = [
            one.name for one in actions.available_actions(self.reading(), request)
        ]
        return Response(serializers.DetailedRequestSerializer(row).data, status)

    def visible(self, number: int) -> Request:
        return get_or_unknown(Request.seen_by(self.actor), number)


def submission_view(kind: type[Kind]) -> type[BaseApiView]:
    class SubmitView(BaseRequestView):
        can_preview = True

        @extend_schema(
            operation_id=f"submit_{kind.name}",
            tags=["submit"],
            summary=str(kind.title),
            description=f"{kind.guidance} A repeated reference returns the first result, with 200.",
            request=serializers.body_serializer(
                kind.name, [REFERENCE, *kind.inputs] if kind.has_reference else kind.inputs
            ),
            parameters=[PREVIEW],
            responses={201: serializers.DetailedRequestSerializer, **DETAIL_RESPONSES},
        )
        def post(self, call: Call) -> Response:
            send = partial(self.send, form_data(call.data))
            return preview_response(self.actor, send) if self.is_preview else send(self.actor)

        def send(self, texts: dict[str, str], actor: Actor) -> Response:
            row, is_duplicate = submission.submit(actor, site.now(), kind, texts)
            return self.detail(row, 200 if is_duplicate else 201)

    return SubmitView


class RequestListView(BaseApiView):
    @extend_schema(
        operation_id="list_requests",
        parameters=[AFTER, *(OpenApiParameter(name) for name in FILTERS)],
        responses={200: serializers.RequestPageSerializer, **ERRORS},
    )
    def get(self, call: Call) -> Response:
        filters = {
            name: value for name in FILTERS if (value := self.query(name, Text("").optional("")))
        }
        with unit_of_work.cached():
            page = self.page(Request.seen_by(self.actor).filter(**filters))
            for request in load_all(page["results"]):
                _show_values(request)
            return Response(serializers.RequestPageSerializer(page).data)


class RequestDetailView(BaseRequestView):
    @extend_schema(operation_id="read_request", responses=DETAIL_RESPONSES)
    def get(self, call: Call, number: int) -> Response:
        return self.detail(self.visible(number))


class RequestActionView(BaseRequestView):
    can_preview = True

    @extend_schema(
        operation_id="act_on_request",
        description="The body holds the action's fields, if it has any.",
        request={
            "application/json": {"type": "object", "additionalProperties": {"type": "string"}}
        },
        parameters=[
            OpenApiParameter(
                "version", int, description="Refuse if the request has changed since."
            ),
            PREVIEW,
        ],
        responses=DETAIL_RESPONSES,
    )
    def post(self, call: Call, number: int, action: str) -> Response:
        version = self.query("version", Quantity("").optional())
        row, texts = self.visible(number), form_data(call.data)

        def take(actor: Actor) -> Response:
            done = actions.perform_action(actor, site.now(), row.pk, action, texts, version)
            if self.is_preview and isinstance(request := load(done), FileSignature):
                file_reviews.dry_run_if_signed(self.reading(), request.upload)
            return self.detail(done)

        return preview_response(self.actor, take) if self.is_preview else take(self.actor)


class RequestDocumentView(BaseRequestView):
    @extend_schema(
        operation_id="attach_document",
        request={"application/octet-stream": OpenApiTypes.BINARY},
        parameters=[OpenApiParameter("name", description="The file's name.")],
        responses=DETAIL_RESPONSES,
    )
    def post(self, call: Call, number: int, document: str) -> Response:
        row, name = self.visible(number), self.query("name", Text("").optional("document"))
        content = call.stream.read(attachments.MAX_BYTES + 1) if call.stream else b""
        attachments.attach(
            self.actor, site.now(), row.pk, attachments.AttachedFile(document, name, content)
        )
        return self.detail(self.visible(number))


class FeedView(BaseApiView):
    @extend_schema(
        operation_id="read_feed",
        description="The caller's status changes and other notices, oldest first.",
        parameters=[AFTER],
        responses={200: serializers.FeedSerializer, **ERRORS},
    )
    def get(self, call: Call) -> Response:
        own = Notice.objects.filter(party=self.actor.party).select_related("request")
        return Response(
            serializers.FeedSerializer(
                self.page(own if self.actor.sees(self.actor.party) else own.none())
            ).data
        )


class BulkTradesView(BaseApiView):
    @extend_schema(
        operation_id="send_trades",
        description="For the exchange's feed. Good trades are taken and the others reported.",
        request=serializers.body_serializer("bulk_trade", fields_of(TradeCapture))(many=True),
        responses={200: serializers.BulkResultSerializer, **ERRORS},
    )
    def post(self, call: Call) -> Response:
        if not call.auth.is_exchange:
            raise Forbidden("You are not permitted to send “{title}”.", title=_("Trade"))
        if not isinstance(call.data, list):
            raise Invalid("The body must be a JSON list.")
        columns, now = [field.column for field in fields_of(TradeCapture)], site.now()
        rows, refused, undated = [], [], {}
        for line, trade in enumerate(call.data, start=1):
            try:
                texts = form_data(trade)
                if stray := texts.keys() - {*columns, "at"}:
                    raise Invalid("There is no such field.", field=sanitise_text(min(stray)))
                rows.append(Row(line, now, [texts.get(column, "") for column in columns]))
                if "at" in texts and not texts.get("trade_date", "").strip():
                    undated[line] = texts.get("reference", ""), texts["at"]
            except Refusal as refusal:
                refused.append((Row(line, now, [""]), refusal))
        old = stale_trades.stale_refusals(self.actor, now, undated)
        refused += [(row, old[row.line]) for row in rows if row.line in old]
        rows = [row for row in rows if row.line not in old]
        result = row_import.submit_rows(
            self.actor, TradeCapture, columns, rows, turns=TimeSlices(site.now)
        )
        faults: list[dict[str, Any]] = [
            {
                "line": row.line,
                "column": one.field,
                "reference": row.cells[0].encode(errors="replace").decode(),
                "code": one.code,
                "message": str(one.phrase),
            }
            for row, one in sorted([*refused, *result.refused], key=lambda pair: pair[0].line)
        ]
        return Response({"taken": result.taken, "repeats": result.repeats, "refused": faults})
