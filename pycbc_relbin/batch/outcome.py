"""What a batch has come to, from its records: counts, errors of measurement and p-values."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from pycbc_relbin.arrays import FloatArray
from pycbc_relbin.batch.manifest import Manifest
from pycbc_relbin.batch.pp import PPTest, pp_test
from pycbc_relbin.batch.records import Estimate, Record

SUSPECT_P_VALUE = 0.01
FAINT_SNR = 8.0  # below it, noise raises peaks away from the signal


@dataclass(frozen=True)
class Measurement:
    """How well a campaign measured one parameter. An error is the median less the truth."""

    p_value: float
    worst_p_value: float
    coverage: float  # the share of 90% intervals that hold the truth
    median_width: float  # of the 90% interval
    median_error: float
    rms_error: float


@dataclass(frozen=True)
class Summary:
    total: int
    done: int
    failures: dict[str, str]  # by label; unfinished analyses too
    combined_p_value: float | None
    worst_combined_p_value: float | None
    parameters: dict[str, Measurement]
    notes: list[str]


def assess(
    manifest: Manifest, records: dict[str, Record]
) -> tuple[Summary, dict[str, FloatArray], PPTest | None]:
    """The summary, and for a campaign the ranks of the truths and their test."""
    done = [record for record in records.values() if record.status == "done"]
    failures = {
        manifest.label(name): record.error or "It did not finish."
        for name, record in records.items()
        if record.status != "done"
    }
    estimates = _estimates_with_truth(done) if manifest.campaign else {}
    ranks = {param: _column(rows, "rank") for param, rows in estimates.items()}
    test = pp_test(ranks, len(records)) if ranks else None
    summary = Summary(
        total=len(records),
        done=len(done),
        failures=failures,
        combined_p_value=test.combined if test else None,
        worst_combined_p_value=test.worst_combined if test else None,
        parameters=_measurements(estimates, test) if test else {},
        notes=_notes(manifest, done, test),
    )
    return summary, ranks, test


def _estimates_with_truth(done: list[Record]) -> dict[str, list[Estimate]]:
    estimates: dict[str, list[Estimate]] = {}
    for record in done:
        for param, estimate in record.estimates.items():
            if estimate.truth is not None:
                estimates.setdefault(param, []).append(estimate)
    return estimates


def _column(rows: Iterable[Estimate], field: str) -> FloatArray:
    return np.array([getattr(row, field) for row in rows], dtype=float)


def _measurements(estimates: dict[str, list[Estimate]], test: PPTest) -> dict[str, Measurement]:
    measurements = {}
    for param, rows in estimates.items():
        low, median, high, truth = (_column(rows, f) for f in ("low", "median", "high", "truth"))
        measurements[param] = Measurement(
            p_value=test.p_values[param],
            worst_p_value=test.worst_p_values[param],
            coverage=float(np.mean((low <= truth) & (truth <= high))),
            median_width=float(np.median(high - low)),
            median_error=float(np.median(median - truth)),
            rms_error=float(np.sqrt(np.mean((median - truth) ** 2))),
        )
    return measurements


def _notes(manifest: Manifest, done: list[Record], test: PPTest | None) -> list[str]:
    notes = []
    if test and test.combined < SUSPECT_P_VALUE:
        notes.append(f"The combined p-value is under {SUSPECT_P_VALUE}: look for a fault.")
    if test and manifest.campaign and manifest.campaign.source != "prior":
        notes.append("The p-values hold only if the injection file was drawn from the prior.")
    faint = sum(record.snr is not None and record.snr < FAINT_SNR for record in done)
    if faint and manifest.campaign and manifest.campaign.noise == "summary":
        notes.append(
            f"Network SNR is under {FAINT_SNR:g} for {faint} of {len(done)}, where summary noise "
            "may not hold. They are in the P-P plot. Compare with --noise full."
        )
    if inexact := sum((record.likelihood_error or 0) > (record.tolerance or 0) for record in done):
        notes.append(f"The error in lnL is over the tolerance for {inexact} of {len(done)}.")
    if warned := sum(bool(record.warnings) for record in done):
        notes.append(f"There are warnings for {warned} of {len(done)}; the page lists them.")
    return notes
