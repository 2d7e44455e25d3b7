"""The options of ``[sampler] name = relbin``."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from pycbc_relbin.errors import InputError, did_you_mean

MOST_SAMPLES, MOST_CALLS = 1_000_000, 100_000_000


@dataclass(frozen=True)
class Settings:
    effective_samples: float = 2000
    max_calls: float = 0  # 500 for each effective sample
    checkpoint_time_interval: float = 300

    @classmethod
    def from_config(cls, cp: Any) -> "Settings":
        limits = {
            "effective_samples": (100, MOST_SAMPLES),
            "max_calls": (1000, MOST_CALLS),
            "checkpoint_time_interval": (0, np.inf),
        }
        values = {}
        for option, text in cp.items("sampler"):
            if (name := option.replace("-", "_")) == "name":
                continue
            if name not in limits:
                cure = did_you_mean(name, limits) or f"The options are {', '.join(limits)}."
                raise InputError(f"[sampler] name = relbin has no option {option}. {cure}")
            try:
                values[name] = float(text)
            except ValueError:
                values[name] = np.nan
            if not limits[name][0] <= values[name] <= limits[name][1]:
                raise InputError(
                    f"[sampler] {option} = {text}: give a number from {limits[name][0]} to "
                    f"{limits[name][1]}."
                )
        return cls(**values)
