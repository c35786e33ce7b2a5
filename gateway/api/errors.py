"""The API's exception handler, which gives every error the same JSON body."""

from django.http import JsonResponse
from rest_framework.response import Response
from rest_framework.views import exception_handler

from core.refusals import Busy, Refusal

STATUSES = {"invalid": 400, "forbidden": 403, "unknown": 404, "duplicate": 409}
RULE_REFUSES, BUSY = 422, 503
CODES = {
    401: "unauthenticated",
    403: "forbidden",
    404: "unknown",
    429: "throttled",
    BUSY: Busy.code,
}


def error_body(refusal: Refusal) -> dict[str, object]:
    faults = [
        {"field": f.field, "code": f.code, "message": str(f.phrase)}
        for f in refusal.faults
        if f.field
    ]
    return {"code": refusal.code, "message": str(refusal), "fields": faults}


def respond(error: Exception, context: dict[str, object]) -> Response | None:
    if isinstance(error, Refusal):
        return Response({"error": error_body(error)}, STATUSES.get(error.code, RULE_REFUSES))
    if response := exception_handler(error, context):
        message = str(
            response.data.get("detail", "") if isinstance(response.data, dict) else response.data
        )
        response.data = {
            "error": {
                "code": CODES.get(response.status_code, "invalid"),
                "message": message,
                "fields": [],
            }
        }
    return response


def plain_error(status: int, message: str) -> JsonResponse:
    code = CODES.get(status, "invalid" if status < 500 else "server_error")
    return JsonResponse({"error": {"code": code, "message": message, "fields": []}}, status=status)
