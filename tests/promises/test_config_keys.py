"""The releases' config keys are accepted, with the same values and the same defaults."""

import observe
import pytest
from released import FIRST, RELEASES, SECOND, broken, recorded

pytestmark = pytest.mark.quick

# Defaults that gave wrong results, and what they are now. docs/upgrade.md has a note on each.
CORRECTED = {
    FIRST: {"recipe.cell.max_inactive_share": 0.05, "recipe.cell.max_crack_length": "model"},
    SECOND: {"review.borderline_score": None},
}
GROUPS = [(release, group) for release in RELEASES for group in recorded(release, "config-keys")]


@pytest.mark.parametrize(("release", "group"), GROUPS)
def test_keys_keep_their_values_and_defaults(release, group, tmp_path):
    samples = recorded(release, "config-keys")[group]
    base, defaults = samples.pop("base"), samples.pop("defaults")
    for key, value in CORRECTED.get(release, {}).items():
        defaults = observe.with_key(defaults, key, value)
    faults = broken(defaults, observe.loaded_config(base, tmp_path))
    for key, pairs in samples.items():
        for written, meant in pairs:
            settings = observe.loaded_config(observe.with_key(base, key, written), tmp_path)
            faults += broken(meant, observe.value_at(settings, key), place=f"{key}: {written}")
    assert not faults
