"""A shipped prior version keeps its name and values. Add one for whatever is rebuilt."""

import hashlib
import json

import pytest

from lossbench import load_priors
from lossbench.schemas.prior_store import SHIPPED, PriorStore

# Each version's file, and the SHA-256 of its JSON with the keys sorted.
RELEASED = {
    "2007.0": ("2007.json", "9011b8b723cdc8906b0c42e030741e48add83e53e9b4766307a1e240aad755ff"),
    "2016.0": ("2016.json", "83546e31a5aa4377497a444f2f16a80e753121f593724e922764feb3cd7a3989"),
    "2007.0.1": (
        "2007.0.1.json",
        "040a66e8458f8169e958ccbd957e12f36a8e9168c3a141025b027832cdebc5c9",
    ),
    "2016.0.1": (
        "2016.0.1.json",
        "e0c41070438ad0f02e26f9f7844e7bf583aba4ed1185d3f1daa5b5834de3239b",
    ),
    "2007.0.2": (
        "2007.0.2.json",
        "a534d896e12ed86dfd543f97acf623368efd464ae021ed3394b6cdde86965777",
    ),
    "2016.0.2": (
        "2016.0.2.json",
        "f612b8ce8f2c0a567afcc6e9af70cb4c52e1623947c2d445aaccb3edb936e9b6",
    ),
    "2025.0.2": (
        "2025.0.2.json",
        "5bc74bba5d7a317ca21e673c2e787091ac6615483484422b321bb1103e3af8af",
    ),
}


@pytest.mark.parametrize("name", RELEASED)
def test_a_released_version_loads_by_its_name_and_has_not_changed(name):
    file, digest = RELEASED[name]
    stored = json.loads((SHIPPED / file).read_bytes())
    assert hashlib.sha256(json.dumps(stored, sort_keys=True).encode()).hexdigest() == digest
    loaded = load_priors(name)
    assert (loaded.name, loaded.data_hash) == (name, stored["data_hash"])


def test_every_shipped_version_is_pinned():
    assert {path.name for path in SHIPPED.glob("*.json")} == {file for file, _ in RELEASED.values()}


def test_a_shipped_update_finds_its_parent_by_the_hash_that_it_stored():
    assert PriorStore().parent_of(load_priors("2025.0.2")).name == "2016.0.2"
