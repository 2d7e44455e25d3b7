"""What PyCBC's entry point loads, for every ``pycbc_inference`` run on the machine.

It imports nothing of ours, so that other models neither wait for this package nor fail with it.
"""

import sys
from importlib import import_module
from typing import Any

from pycbc.inference.sampler import samplers
from pycbc.strain import calibration
from pycbc.waveform import waveform

_MODEL = "pycbc_relbin.model"
SPIN_TAYLOR = "IMRPhenomXPHM-SpinTaylor"


class _Deferred:
    """Stands for a class or a function, which is imported when more than its name is asked for."""

    name = "relbin"

    def __init__(self, module: str, attribute: str) -> None:
        self._module, self._attribute = module, attribute

    def _load(self) -> Any:
        return getattr(import_module(self._module), self._attribute)

    def __getattr__(self, name: str) -> Any:
        if name in ("_module", "_attribute"):  # while it is being copied
            raise AttributeError(name)
        return getattr(self._load(), name)

    def __call__(self, *args: Any, **kwargs: Any) -> Any:
        return self._load()(*args, **kwargs)

    def __instancecheck__(self, instance: object) -> bool:
        return isinstance(instance, self._load())

    def __mro_entries__(self, bases: object) -> tuple[type]:
        return (self._load(),)


def __getattr__(name: str) -> Any:
    if name != "RelativeBinning":
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(sys.modules.get(_MODEL), name, None) or _Deferred(_MODEL, name)


# PyCBC has no entry point for samplers or calibration models. That for waveforms would make
# every one of its programs import this package.
samplers.setdefault("relbin", _Deferred("pycbc_relbin.sampling.sampler", "RelbinSampler"))
calibration.all_models.setdefault(
    "log_spline", _Deferred("pycbc_relbin.waveforms.calibration", "LogSpline")
)
waveform.cpu_fd.setdefault(SPIN_TAYLOR, _Deferred("pycbc_relbin.waveforms.generator", "from_lal"))
waveform.cpu_td.setdefault(SPIN_TAYLOR, waveform.get_td_waveform_from_fd)
waveform._filter_time_lengths.setdefault(
    SPIN_TAYLOR, waveform._filter_time_lengths["IMRPhenomXPHM"]
)
