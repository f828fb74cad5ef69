"""The JSON Schema of everything that obewatch sends or accepts."""

import json
from collections.abc import Mapping

from pydantic import BaseModel
from pydantic.json_schema import GenerateJsonSchema

from obewatch.core import messages
from obewatch.outputs.web import bodies

MODELS: Mapping[str, type[BaseModel]] = {
    "obe": messages.Obe,
    "event": messages.EventDocument,
    "alarm": messages.Alarm,
    "live": messages.Live,
    "health": messages.Health,
    "status": messages.Status,
    "traces": messages.Traces,
    "self-test": messages.SelfTest,
    "action": messages.Action,
    "action-request": bodies.ActionRequest,
    "event-summary": bodies.ListedEvent,
    "error": bodies.Problem,
}


class _Untitled(GenerateJsonSchema):
    """A field's title would only repeat its name."""

    def field_title_should_be_set(self, schema: object) -> bool:
        return False


def schema_text(name: str) -> str:
    model = MODELS[name]
    schema = model.model_json_schema(
        schema_generator=_Untitled,
        mode="validation" if model is bodies.ActionRequest else "serialization",
    )
    document = {"$schema": _Untitled.schema_dialect, **schema}
    return json.dumps(document, indent=2, ensure_ascii=False) + "\n"
