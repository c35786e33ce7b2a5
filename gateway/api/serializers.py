"""Serializers for the API's bodies, from which the OpenAPI schema is generated."""

from typing import Any

from rest_framework import serializers

from core.fields import Choice, Field
from core.money import Money
from depository.models import Notice, Request
from depository.requests.time_slices import ImportResult
from gateway.files.writing import plain
from gateway.models import Dispatch, Upload, UploadFault
from ledger.journal import display_quantity
from operations.previews.changes import Changes


class MinorUnitsField(serializers.CharField):
    def to_representation(self, value: int) -> str:
        return plain(Money(value))


class FieldFaultSerializer(serializers.Serializer):
    field = serializers.CharField()
    code = serializers.CharField()
    message = serializers.CharField()


class ProblemSerializer(serializers.Serializer):
    code = serializers.CharField()
    message = serializers.CharField()

    def get_fields(self) -> dict[str, serializers.Field]:
        return {**super().get_fields(), "fields": FieldFaultSerializer(many=True)}


class ErrorSerializer(serializers.Serializer):
    error = ProblemSerializer()


class StoredRequestSerializer(serializers.ModelSerializer):
    # Not an enumeration, so that a new status breaks no generated client.
    status = serializers.CharField(max_length=20)
    values = serializers.DictField(child=serializers.CharField())
    summary = serializers.CharField(source="described")

    class Meta:
        model = Request
        fields: tuple[str, ...] = (
            *("id", "kind", "sender", "reference", "status", "version", "received_at"),
            *("due_at", "waiting_on", "summary", "values"),
        )


class BalanceEffectSerializer(serializers.Serializer):
    holder = serializers.CharField(help_text="An account, or for cash a participant.")
    asset = serializers.CharField()
    change = serializers.CharField()
    locked_change = serializers.CharField()


class ObligationEffectSerializer(serializers.Serializer):
    reference = serializers.CharField()
    seller = serializers.CharField(help_text="Empty if it is another participant.")
    buyer = serializers.CharField(help_text="Empty if it is another participant.")
    isin = serializers.CharField()
    quantity = serializers.IntegerField()
    currency = serializers.CharField()
    amount = MinorUnitsField(source="amount_minor")
    settlement_date = serializers.DateField(allow_null=True)
    status = serializers.CharField()


class ChargeEffectSerializer(serializers.Serializer):
    participant = serializers.CharField()
    kind = serializers.CharField()
    reference = serializers.CharField()
    currency = serializers.CharField()
    amount = MinorUnitsField(source="amount_minor")
    paid = MinorUnitsField(source="paid_minor")


class RequestEffectSerializer(serializers.Serializer):
    kind = serializers.CharField()
    reference = serializers.CharField()
    status = serializers.CharField()


class EffectsSerializer(serializers.Serializer):
    """Each obligation, charge and request is given as it would be afterwards."""

    balances = BalanceEffectSerializer(many=True)
    obligations = ObligationEffectSerializer(many=True)
    charges = ChargeEffectSerializer(many=True)
    requests = RequestEffectSerializer(many=True)
    more_follows = serializers.BooleanField(
        help_text="Whether it sets off a longer queue than a preview follows."
    )

    def to_representation(self, instance: Changes) -> dict[str, Any]:
        balances = [
            {
                "holder": holder,
                "asset": asset,
                "change": plain(display_quantity(asset, instance.balances[holder, asset])),
                "locked_change": plain(display_quantity(asset, instance.locks[holder, asset])),
            }
            for holder, asset in instance.positions
        ]
        others = ("obligations", "charges", "requests")
        lists = {name: list(getattr(instance, name).values()) for name in others}
        more = {"more_follows": bool(instance.still_queued)}
        return super().to_representation({"balances": balances, **lists, **more})


class DetailedRequestSerializer(StoredRequestSerializer):
    actions = serializers.ListField(
        child=serializers.CharField(), help_text="Those open to the caller now."
    )

    effects = EffectsSerializer(required=False, help_text="Only in a preview.")
    effects_when_countersigned = EffectsSerializer(
        required=False, help_text="Only in a preview of what would wait for a second person."
    )

    class Meta(StoredRequestSerializer.Meta):
        fields = (
            *StoredRequestSerializer.Meta.fields,
            "actions",
            "effects",
            "effects_when_countersigned",
        )


class ChangeSerializer(serializers.ModelSerializer):
    status = serializers.CharField(max_length=20, required=False, allow_blank=True)
    text = serializers.CharField()
    reference = serializers.CharField(source="request.reference", default=None, allow_null=True)
    kind = serializers.CharField(source="request.kind", default=None, allow_null=True)

    class Meta:
        model = Notice
        fields = ("id", "at", "request", "kind", "reference", "status", "text")


class FeedSerializer(serializers.Serializer):
    results = ChangeSerializer(many=True)
    cursor = serializers.IntegerField(help_text="Pass it as `after` to get what follows.")


class RequestPageSerializer(serializers.Serializer):
    results = StoredRequestSerializer(many=True)
    cursor = serializers.IntegerField(help_text="Pass it as `after` to get what follows.")


class RowFaultSerializer(serializers.ModelSerializer):
    class Meta:
        model = UploadFault
        fields = ("line", "column", "reference", "code", "message")


class StoredFileSerializer(serializers.ModelSerializer):
    status = serializers.CharField(max_length=10)
    faults = RowFaultSerializer(many=True, source="first_faults", help_text="The first thousand.")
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


class BulkResultSerializer(serializers.Serializer):
    taken = serializers.IntegerField()
    repeats = serializers.IntegerField()
    refused = RowFaultSerializer(
        many=True, help_text="For a trade, `line` is its place in the list, from 1."
    )


def bulk_result(tally: ImportResult) -> dict[str, object]:
    """The body of a `BulkResultSerializer`, for rows whose first cell is their reference."""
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


class MtFileSerializer(serializers.ModelSerializer):
    class Meta:
        model = Dispatch
        fields = ("id", "at", "type", "about", "count", "text")


class MtPageSerializer(serializers.Serializer):
    results = MtFileSerializer(many=True)
    cursor = serializers.IntegerField(help_text="Pass it as `after` to get what follows.")


def body_serializer(name: str, fields: list[Field[Any]]) -> type[serializers.Serializer]:
    """Build a serializer for the OpenAPI schema only. The kind's own fields parse the values."""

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
