"""The settings that decide a verdict, in the form in which results name them."""

from __future__ import annotations

import hashlib
import json

from edge_el.config.brightness_limits import limits_on_saved_values
from edge_el.config.inspection import InspectionConfig


def recipe_record(config: InspectionConfig) -> tuple[str, str]:
    """A checksum and the JSON of every key that decides a verdict, defaults included."""
    keys = config.model_dump(include=set(InspectionConfig.model_fields))
    keys["products"] = {  # as written: what a product leaves out comes from the top level
        name: product.model_dump(exclude_unset=True) for name, product in config.products.items()
    }
    if limits_on_saved_values(config):
        keys["brightness_as_saved"] = True
    document = json.dumps(keys, default=str)
    return hashlib.sha256(document.encode()).hexdigest()[:16], document
