"""The release's config keys are accepted, with the same values and the same defaults."""

import observe
import pytest
from released import broken, recorded

pytestmark = pytest.mark.quick

GROUPS = recorded("config-keys")
# These defaults passed plainly damaged cells. docs/upgrade.md says how to get them back.
CORRECTED = {"max_inactive_share": 0.05, "max_crack_length": "model"}


@pytest.mark.parametrize("group", GROUPS)
def test_keys_keep_their_values_and_defaults(group, tmp_path):
    samples = dict(GROUPS[group])
    base, defaults = samples.pop("base"), samples.pop("defaults")
    defaults["recipe"]["cell"] |= CORRECTED
    faults = broken(defaults, observe.loaded_config(base, tmp_path))
    for key, pairs in samples.items():
        for written, meant in pairs:
            settings = observe.loaded_config(observe.with_key(base, key, written), tmp_path)
            faults += broken(meant, observe.value_at(settings, key), place=f"{key}: {written}")
    assert not faults
