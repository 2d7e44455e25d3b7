"""Where a batch keeps its files.

Every path is relative to the batch's folder and made of characters that we chose, so it means the
same in that folder and in a job's sandbox, and needs no quoting in a submit file. HTCondor holds a
job if a file that it should transfer is missing. So what may or may not be there travels in a
folder that always is.
"""

from pathlib import Path

MANIFEST = Path("plan.json")
COMMAND = Path("command.txt")
DAG = Path("workflow.dag")
DAG_LOCK = Path(f"{DAG}.lock")  # DAGMan's own
PRE_SCRIPT = Path("before_job.sh")
INJECTIONS = Path("injections.hdf")
CONFIGS = Path("configs")
INPUTS = Path("inputs")
INFERENCE = Path("inference")
POSTERIORS = Path("posteriors")
REPORTS = Path("reports")
RECORDS = Path("records")
LOGS = Path("logs")
SUMMARY = Path("summary")
SUMMARY_PAGE = SUMMARY / "index.html"
COMPILED = Path("compiled")
EVENTS_WORKFLOW = "workflow"  # the batch's own name, in the output folder of `event`
OUTPUT_FOLDERS = (INFERENCE, POSTERIORS, REPORTS, RECORDS, SUMMARY, COMPILED)


def is_sandbox() -> bool:
    """Whether the working folder is a job's copy of a part of the batch's."""
    return MANIFEST.exists() and not DAG.exists()


def placeholder(folder: Path) -> Path:
    """An empty input, for which HTCondor makes ``folder`` before the job starts."""
    return folder / ".keep"


def work_folder(name: str) -> Path:
    """Where the pipeline makes an analysis's files, until it is done."""
    return INFERENCE / f"{name}.work"


def injection_file(name: str) -> Path:
    return work_folder(name) / "injection.hdf"


def sampling_file(name: str) -> Path:
    return work_folder(name) / "inference.hdf"


def inference_file(name: str) -> Path:
    return INFERENCE / f"{name}.hdf"


def posterior_file(name: str) -> Path:
    return POSTERIORS / f"{name}.hdf"


def report_folder(name: str) -> Path:
    return REPORTS / name


def report_file(name: str) -> Path:
    return report_folder(name) / "report.html"


def record_file(name: str) -> Path:
    return RECORDS / f"{name}.json"


def log_file(name: str) -> Path:
    """What an analysis printed on this machine."""
    return LOGS / f"{name}.log"


def printed_file(name: str, step: str, cluster: int | str, stream: str) -> Path:
    """What one try printed on a pool."""
    return LOGS / f"{name}.{step}.{cluster}.{stream}"


def event_log(name: str) -> Path:
    """HTCondor's account of an analysis's jobs."""
    return LOGS / f"{name}.condor.log"


def retry_file(name: str) -> Path:
    """Submit-file macros that follow from the tries before."""
    return LOGS / f"{name}.retry"
