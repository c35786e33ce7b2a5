"""The API view for sending and collecting ISO 15022 (SWIFT MT) messages."""

import secrets

from drf_spectacular.types import OpenApiTypes
from drf_spectacular.utils import extend_schema
from rest_framework.request import Request as Call
from rest_framework.response import Response

from core import site
from depository.own_bic import own_bic
from depository.requests.time_slices import TimeSlices
from gateway.api import serializers
from gateway.api.base import AFTER, ERRORS, BaseApiView
from gateway.files import limits
from gateway.iso15022.dispatches import open_dispatcher
from gateway.iso15022.inbound import MtInboundFile
from gateway.messaging.statuses import faults_of
from gateway.models import Dispatch
from gateway.uploads import file_kinds

# Each file may hold a thousand messages.
FILES_A_PAGE = 20


class MtMessageView(BaseApiView):
    @extend_schema(
        operation_id="send_iso15022",
        description="MT540 to MT543, MT549 and MT920. Each is taken or refused by itself.",
        request={"text/plain": OpenApiTypes.STR},
        responses={200: serializers.BulkResultSerializer, **ERRORS},
    )
    def post(self, call: Call) -> Response:
        file_kinds.get_file_kind(self.actor, file_kinds.MT_MESSAGE)
        own_bic()  # Refuses early if the depository has no BIC to reply from.
        content = call.stream.read(limits.MAX_XML_BYTES + 1) if call.stream else b""
        delivery = MtInboundFile(self.actor, content)
        tally = delivery.import_rows(delivery.rows(site.now()), turns=TimeSlices(site.now))
        faults = {row.line: faults_of(refusal) for row, refusal in tally.refused}
        if faults or any(one.cancels for one in delivery.messages.values()):
            with open_dispatcher(site.now(), self.actor.party) as dispatcher:
                dispatcher.reply(f"call:{secrets.token_hex(8)}", delivery.messages, faults)
        return Response(serializers.bulk_result(tally))

    @extend_schema(
        operation_id="read_iso15022",
        description="The MT messages that the caller has been sent, oldest first.",
        parameters=[AFTER],
        responses={200: serializers.MtPageSerializer, **ERRORS},
    )
    def get(self, call: Call) -> Response:
        own = Dispatch.seen_by(self.actor).filter(party=self.actor.party)
        return Response(serializers.MtPageSerializer(self.page(own, FILES_A_PAGE)).data)
