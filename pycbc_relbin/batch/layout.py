"""Where a batch keeps its files.

Every path is relative to the batch's folder and made of characters that we chose, so it means the
same in that folder and in a job's sandbox, and needs no quoting in a submit file. Files are sorted
into folders by kind. A job can then declare whole folders as its output, which exist even when it
fails; HTCondor would hold a job whose declared output is missing.
"""

from pathlib import Path

PLAN = Path("plan.json")
INJECTIONS = Path("injections.hdf")
CONFIGS = Path("configs")
INPUTS = Path("inputs")
INFERENCE = Path("inference")
POSTERIORS = Path("posteriors")
REPORTS = Path("reports")
RECORDS = Path("records")
LOGS = Path("logs")
SUMMARY = Path("summary")


def injection_file(name: str) -> Path:
    return INFERENCE / f"{name}.injection.hdf"


def inference_file(name: str) -> Path:
    return INFERENCE / f"{name}.hdf"


def posterior_file(name: str) -> Path:
    return POSTERIORS / f"{name}.hdf"


def report_file(name: str) -> Path:
    return REPORTS / name / "report.html"


def log_file(name: str) -> Path:
    return LOGS / f"{name}.log"


def record_file(name: str) -> Path:
    return RECORDS / f"{name}.json"
