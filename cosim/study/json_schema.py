"""The JSON Schema of the study file, for editors."""

from typing import Any

from pydantic import create_model

from cosim.study.keys.campaign import CampaignDesign
from cosim.study.schema import Settings


def json_schema() -> dict[str, Any]:
    scenarios: Any = (dict[str, dict[str, Any] | None], {})
    campaign: Any = (CampaignDesign | None, None)
    whole = create_model("Study", __base__=Settings, scenarios=scenarios, campaign=campaign)
    schema = whole.model_json_schema()
    for name, section in schema["$defs"].items():
        if {"use", "options"} <= set(section.get("properties", ())):  # or by its name alone
            schema["$defs"][name] = {"anyOf": [section, {"type": "string"}]}
    return {"$schema": "https://json-schema.org/draft/2020-12/schema", **schema}
