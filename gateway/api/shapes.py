"""What the API's bodies look like."""

from typing import Any

from rest_framework import serializers

from core.fields import Choice, Field
from core.money import Money
from depository.models import Notice, Request
from depository.requests.parts import Tally
from gateway.files.writing import plain
from gateway.models import Dispatch, Upload, UploadFault
from ledger.journal import sized
from operations.previews.changes import Changes


class MinorUnits(serializers.CharField):
    def to_representation(self, value: Any) -> str:
        return plain(Money(value))


class FieldFault(serializers.Serializer):
    field = serializers.CharField()
    code = serializers.CharField()
    message = serializers.CharField()


class Problem(serializers.Serializer):
    code = serializers.CharField()
    message = serializers.CharField()

    def get_fields(self) -> dict[str, Any]:
        return {**super().get_fields(), "fields": FieldFault(many=True)}


class Error(serializers.Serializer):
    error = Problem()


class StoredRequest(serializers.ModelSerializer):
    values = serializers.DictField(child=serializers.CharField())
    summary = serializers.CharField(source="described")

    class Meta:
        model = Request
        fields: tuple[str, ...] = (
            *("id", "kind", "sender", "reference", "status", "version", "received_at"),
            *("due_at", "waiting_on", "summary", "values"),
        )


class BalanceEffect(serializers.Serializer):
    holder = serializers.CharField(help_text="An account, or for cash a participant.")
    asset = serializers.CharField()
    change = serializers.CharField()
    locked_change = serializers.CharField()


class ObligationEffect(serializers.Serializer):
    reference = serializers.CharField()
    seller = serializers.CharField(help_text="Empty if it is another participant.")
    buyer = serializers.CharField(help_text="Empty if it is another participant.")
    isin = serializers.CharField()
    quantity = serializers.IntegerField()
    currency = serializers.CharField()
    amount = MinorUnits(source="amount_minor")
    settlement_date = serializers.DateField(allow_null=True)
    status = serializers.CharField()


class ChargeEffect(serializers.Serializer):
    participant = serializers.CharField()
    kind = serializers.CharField()
    reference = serializers.CharField()
    currency = serializers.CharField()
    amount = MinorUnits(source="amount_minor")
    paid = MinorUnits(source="paid_minor")


class RequestEffect(serializers.Serializer):
    kind = serializers.CharField()
    reference = serializers.CharField()
    status = serializers.CharField()


class Effects(serializers.Serializer):
    """Each obligation, charge and request is given as it would be afterwards."""

    balances = BalanceEffect(many=True)
    obligations = ObligationEffect(many=True)
    charges = ChargeEffect(many=True)
    requests = RequestEffect(many=True)
    more_follows = serializers.BooleanField(
        help_text="Whether it sets off a longer queue than a preview follows."
    )

    def to_representation(self, instance: Changes) -> dict[str, Any]:
        balances = [
            {
                "holder": holder,
                "asset": asset,
                "change": plain(sized(asset, instance.balances[holder, asset])),
                "locked_change": plain(sized(asset, instance.locks[holder, asset])),
            }
            for holder, asset in instance.positions
        ]
        others = ("obligations", "charges", "requests")
        lists = {name: list(getattr(instance, name).values()) for name in others}
        more = {"more_follows": bool(instance.still_queued)}
        return super().to_representation({"balances": balances, **lists, **more})


class DetailedRequest(StoredRequest):
    actions = serializers.ListField(
        child=serializers.CharField(), help_text="Those open to the caller now."
    )

    effects = Effects(required=False, help_text="Only in a preview.")
    effects_when_countersigned = Effects(
        required=False, help_text="Only in a preview of what would wait for a second person."
    )

    class Meta(StoredRequest.Meta):
        fields = (*StoredRequest.Meta.fields, "actions", "effects", "effects_when_countersigned")


class Change(serializers.ModelSerializer):
    text = serializers.CharField()
    reference = serializers.CharField(source="request.reference", default=None, allow_null=True)
    kind = serializers.CharField(source="request.kind", default=None, allow_null=True)

    class Meta:
        model = Notice
        fields = ("id", "at", "request", "kind", "reference", "status", "text")


class Feed(serializers.Serializer):
    results = Change(many=True)
    cursor = serializers.IntegerField(help_text="Pass it as `after` to get what follows.")


class RequestPage(serializers.Serializer):
    results = StoredRequest(many=True)
    cursor = serializers.IntegerField(help_text="Pass it as `after` to get what follows.")


class RowFault(serializers.ModelSerializer):
    class Meta:
        model = UploadFault
        fields = ("line", "column", "reference", "code", "message")


class StoredFile(serializers.ModelSerializer):
    faults = RowFault(many=True, source="first_faults", help_text="The first thousand.")
    outcome = serializers.CharField(
        help_text="As `status`, but a file that is done is `rows_open` while any of its requests "
        "is, and then `done_with_exceptions` if a row was refused or not fulfilled."
    )
    open_rows = serializers.IntegerField()
    statuses = serializers.DictField(
        child=serializers.IntegerField(), help_text="Its rows' requests, counted by status."
    )

    class Meta:
        model = Upload
        fields = (
            "id",
            "kind",
            "name",
            "status",
            "taken",
            "repeats",
            "refused",
            "remark",
            "faults",
            "outcome",
            "open_rows",
            "statuses",
        )


class BulkResult(serializers.Serializer):
    taken = serializers.IntegerField()
    repeats = serializers.IntegerField()
    refused = RowFault(many=True, help_text="For a trade, `line` is its place in the list, from 1.")


def result_of(tally: Tally) -> dict[str, object]:
    """A `BulkResult`, for rows whose first cell is their reference."""
    faults = [
        {
            "line": row.line,
            "column": fault.field,
            "reference": row.cells[0],
            "code": fault.code,
            "message": str(fault.phrase),
        }
        for row, refusal in tally.refused
        for fault in refusal.faults
    ]
    return {"taken": tally.taken, "repeats": tally.repeats, "refused": faults}


class MtFile(serializers.ModelSerializer):
    class Meta:
        model = Dispatch
        fields = ("id", "at", "type", "about", "count", "text")


class MtPage(serializers.Serializer):
    results = MtFile(many=True)
    cursor = serializers.IntegerField(help_text="Pass it as `after` to get what follows.")


def body_of(name: str, fields: list[Field[Any]]) -> type[serializers.Serializer]:
    """For the schema alone: the fields themselves read the values."""

    def described(field: Field[Any]) -> serializers.CharField:
        options = f"One of: {', '.join(field.options)}." if isinstance(field, Choice) else ""
        text = f"{field.label}. {field.hint} {options}".strip()
        return serializers.CharField(
            required=field.required, allow_blank=not field.required, help_text=text
        )

    return type(
        name.title().replace("_", ""),
        (serializers.Serializer,),
        {f.column: described(f) for f in fields},
    )
