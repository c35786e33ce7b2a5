from datetime import date
from decimal import Decimal
from typing import Any

from django.db import migrations

from core.calendar import Calendar
from core.guards import enter_operation

KEPT = ("advanced", "advanced_on", "outstanding", "own_share", "invoiced")


def carry_over(apps: Any, _editor: object) -> None:
    def rows(model: str) -> Any:
        return apps.get_model(model).objects

    enter_operation()
    calendar = Calendar(dict(rows("core.DeclaredDay").values_list("day", "kind")))
    for request in rows("depository.Request").filter(kind="facilitations").order_by("pk"):
        data, reference = request.data, request.reference
        terms: dict[str, Any] = {
            f"{name}_minor": int(Decimal(data[name]) * 100)
            for name in ("amount", "advanced", "outstanding", "own_share")
        }
        if "advanced_on" in data:
            key = reference if request.sender == "CSD" else f"{request.sender}/{reference}"
            terms["event"] = rows("fails.Event").get(facilitation=key)
            terms["advanced_on"] = date.fromisoformat(data["advanced_on"])
            terms["due_date"] = calendar.add_business_days(terms["advanced_on"], 2)
            rows("billing.Debt").filter(pk=f"request:{request.pk}").update(
                due_date=terms["due_date"]
            )
        if data["invoiced"] == "yes":
            terms["charge"] = rows("depository.Charge").get(
                kind="facilitation", participant=data["participant"], reference=reference
            )
        if request.status not in ("unsigned", "discarded"):
            rows("fails.Advance").create(
                request=request,
                status=request.status,
                participant_id=data["participant"],
                currency=data["currency"],
                **terms,
            )
        request.data = {column: text for column, text in data.items() if column not in KEPT}
        request.save(update_fields=["data"])


class Migration(migrations.Migration):
    dependencies = [("fails", "0004_advances"), ("core", "0003_seals")]

    operations = [migrations.RunPython(carry_over)]
