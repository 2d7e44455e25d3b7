"""A damaged file in the cache of compiled code is made again."""

import numba
import pytest

from pycbc_relbin.compiled import compiled


def double(x):
    return 2 * x


def with_a_hole(content):
    """Near the start, where the machine code is."""
    return content[:200] + bytes(200) + content[400:]


DAMAGE = {
    "empty": lambda content: b"",
    "truncated": lambda content: content[: len(content) // 2],
    "garbage": lambda content: content[::-1],
    "a hole": with_a_hole,
}


@pytest.mark.parametrize("ending", ["nbi", "nbc"])
@pytest.mark.parametrize("damage", DAMAGE.values(), ids=DAMAGE)
def test_it_is_compiled_once_more(ending, damage, tmp_path, monkeypatch):
    def comes_from_the_cache():
        function = compiled(double)
        assert function(2.0) == 4.0
        return bool(function.stats.cache_hits)

    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))
    assert not comes_from_the_cache()
    (path,) = tmp_path.rglob(f"*.{ending}")
    path.write_bytes(damage(path.read_bytes()))
    assert [comes_from_the_cache(), comes_from_the_cache()] == [False, True]
