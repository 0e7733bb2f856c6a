"""Imports point down the layers. The cache relies on it to tell which code an experiment depends on."""

import pytest

from dcvar_lib.io import cache

LAYERS = [
    {"checks", "compiled", "labels", "units", "risk", "bounds", "progress"},
    {"training"},
    {"market", "insurance"},
    {"solver", "solution", "io"},
    {"paper"},
    {"report", "cli"},
]
RANK = {part: rank for rank, parts in enumerate(LAYERS) for part in parts}


@pytest.mark.parametrize("part", sorted(RANK))
def test_a_part_imports_nothing_above_it(part):
    sources = [source for name, source in cache.SOURCES.items() if name.split(".")[1] == part]
    imports = {name for source in sources for name in cache._parsed(source)[1]} & cache.SOURCES.keys()
    used = {name.split(".")[1] for name in imports}
    assert sources and all(RANK[other] <= RANK[part] for other in used)
    assert RANK[part] != 2 or not used & (LAYERS[2] - {part})
