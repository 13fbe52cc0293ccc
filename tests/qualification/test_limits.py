import math

import pytest
from modules import CRACKED, module_frame

from edge_el.config.recipe import CellLimits, ModuleLimits
from edge_el.errors import ConfigError
from edge_el.grading.rules import cell_breaches
from edge_el.inspector import FullInspector
from edge_el.qualification import limits

SCOPES = {"cell": CellLimits.model_fields, "module": ModuleLimits.model_fields}


def test_every_limit_can_be_swept_and_flips_at_the_value_that_is_given():
    off = {scope: dict.fromkeys(names) for scope, names in SCOPES.items()}
    inspector = FullInspector(
        {"recipe": off | {"max_faintest_crack": None}, "cell_mm": [156, 156], "layout": "6x10"}
    )
    (result,) = inspector.inspect(module_frame(CRACKED)[0])
    recipe, own = inspector.config.recipe, inspector.stages_of().limits
    assert result.verdict == "pass"
    refused = set()
    for text in (f"{scope}.{name}" for scope, names in SCOPES.items() for name in names):
        try:
            key = limits.sweep_key(text, inspector)
        except ConfigError:
            refused.add(text)
            continue
        tightest = limits.passes_from(result, key, recipe, own)
        for signed, breaks in ((tightest, False), (math.nextafter(tightest, -math.inf), True)):
            changed = limits.with_limits(recipe, {key: limits.sign_of(key) * signed})
            assert bool(cell_breaches(result.cells, changed, own)) == breaks, key
    assert refused == {"cell.max_rs_ohm", "cell.min_power"}  # these need electrical.model


@pytest.mark.parametrize(
    ("key", "value", "limit", "share"),
    [("max_cracks", 0, 0, 0), ("max_score", 0.3, 0.6, 0.5), ("min_brightness", 0.9, 0.6, 0.25)],
)
def test_nearness_runs_from_a_flawless_part_to_the_limit(key, value, limit, share):
    assert limits.Reading(f"recipe.cell.{key}", value, limit).share == pytest.approx(share)
