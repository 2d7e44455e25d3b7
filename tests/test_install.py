"""What being installed costs: nothing for other models, and no files inside the package."""

import os
import subprocess
import sys
from pathlib import Path


def python(code, **environment):
    inherited = {name: value for name, value in os.environ.items() if name != "NUMBA_CACHE_DIR"}
    run = subprocess.run(
        [sys.executable, "-c", code], env=inherited | environment, capture_output=True, text=True
    )
    assert run.returncode == 0, run.stderr
    return run.stdout.split()


def test_other_models_load_nothing_of_ours_but_the_entry_point():
    loaded = python("""
import sys
from pycbc.inference import models, sampler
sys.modules["numba"] = None
models.get_model("gaussian_noise")
assert "relbin" in models.get_models() and "relbin" in sampler.samplers
print(*(name for name in sys.modules if name.startswith("pycbc_relbin.")))
""")
    assert set(loaded) <= {"pycbc_relbin.plugin", "pycbc_relbin.errors"}


COMPILE = """
import sys
sys.path.insert(0, {folder!r})
import kernel
print(kernel.twice(2.0))
"""


def cached_files(tmp_path, **environment):
    (tmp_path / "package").mkdir()
    (tmp_path / "package/kernel.py").write_text(
        "from pycbc_relbin.compiled import compiled\n@compiled\ndef twice(x):\n    return 2 * x\n"
    )
    assert python(COMPILE.format(folder=str(tmp_path / "package")), **environment) == ["4.0"]
    return {path.relative_to(tmp_path).parts[0] for path in Path(tmp_path).rglob("*.nbi")}


def test_compiled_code_is_kept_in_the_users_cache(tmp_path):
    assert cached_files(tmp_path, XDG_CACHE_HOME=str(tmp_path / "cache")) == {"cache"}


def test_or_in_the_temporary_folder_if_that_cannot_be_written(tmp_path):
    (tmp_path / "temporary").mkdir()
    (tmp_path / "a-file").touch()
    folders = {"XDG_CACHE_HOME": str(tmp_path / "a-file"), "TMPDIR": str(tmp_path / "temporary")}
    assert cached_files(tmp_path, **folders) == {"temporary"}
