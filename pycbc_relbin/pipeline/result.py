"""A finished analysis, as Python sees it. Opening one imports neither PyCBC nor LAL."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from pycbc_relbin.arrays import Samples
from pycbc_relbin.check.verdict import Check, read_check
from pycbc_relbin.errors import InputError, RelbinWarning, did_you_mean
from pycbc_relbin.pipeline.keywords import (
    Files,
    Name,
    Overrides,
    as_a_guest,
    as_path,
    override_words,
    words,
)
from pycbc_relbin.pipeline.products import CHECK, MODELS, POSTERIOR, SAMPLES
from pycbc_relbin.seeding import keeping_state
from pycbc_relbin.store import evidence, files
from pycbc_relbin.store.event_record import read_event_record
from pycbc_relbin.store.table import read_table

if TYPE_CHECKING:
    from astropy.table import Table
    from matplotlib.figure import Figure

    from pycbc_relbin.report.quoted import Quoted

_USUAL_COLUMNS = ("chirp_mass", "mass_ratio", "chi_eff", "luminosity_distance")


class Result:
    """The posterior of one analysis, with its evidence and its check.

    `run`, `run_event` and `load` give one. In a notebook it shows what a paper would quote, and
    the check's verdict.

    Attributes
    ----------
    folder : pathlib.Path
        Where its files are.
    name : str
        Its label in a plot. It starts as the folder's name, and may be assigned.
    check : object or None
        ``check.passed`` says whether the check passed, and ``check.verdict`` says so in words. It
        is None if the run stopped before the check.
    """

    def __init__(self, folder: Path, posterior: Path | None = None) -> None:
        self.folder = folder = folder.resolve()
        self.name = folder.name
        self._path = posterior.absolute() if posterior else folder / POSTERIOR
        # These are read now, so that they agree even if the run is later taken further.
        self.check: Check | None = read_check(folder / CHECK) if (folder / CHECK).exists() else None
        self._table = read_table(folder / SAMPLES) if (folder / SAMPLES).exists() else None
        self._worth = None
        if self._path.exists():
            self._worth = evidence.effective_samples(self._path)
            self._evidence = evidence.log_bayes_factor(self._path)
            self._pareto_k = evidence.pareto_k(self._path)

    @cached_property
    def samples(self) -> "Table":
        """Equally weighted samples, with the columns of ``posterior_samples.h5``.

        A model of several sources, and an injection of a campaign, have the config's own names.
        """
        from astropy.table import Table

        return Table(self._table or self._columns_from_the_model())

    @property
    def log_bayes_factor(self) -> float | None:
        """The natural log of the evidence for a signal over noise; None from an MCMC sampler."""
        self._require_posterior()
        return self._evidence[0] if self._evidence else None

    @property
    def log_bayes_factor_error(self) -> float | None:
        """The standard error of ``log_bayes_factor``."""
        self._require_posterior()
        return self._evidence[1] if self._evidence else None

    @property
    def effective_samples(self) -> float:
        """The number of independent samples that ``samples``, with their repeats, are worth."""
        return self._require_posterior()

    def corner(self, columns: Sequence[str] | None = None, *others: "Result") -> "Figure":
        """Draw every pair of columns, with contours around 50% and 90% of the samples.

        Parameters
        ----------
        columns : sequence of str, optional
            Columns of ``samples``, which may be ones that you added. The default is the chirp
            mass, the mass ratio, the effective spin and the distance, if they vary.
        *others : Result
            Results to draw over this one, each in its own colour.

        Returns
        -------
        matplotlib.figure.Figure
            A notebook shows it, and its ``savefig`` writes it. It is not one of pyplot's.
        """
        from pycbc_relbin.report.corner import corner_figure
        from pycbc_relbin.report.quoted import varies
        from pycbc_relbin.report.topics import LABELS

        if isinstance(columns, Result):
            columns, others = None, (columns, *others)
        if not all(isinstance(other, Result) for other in others):
            raise InputError("corner takes one list of columns, and then results to compare with.")
        if columns is None:
            varying = [name for name, values in self._columns(None).items() if varies(values)]
            columns = [name for name in _USUAL_COLUMNS if name in varying] or varying[:4]
        names = [columns] if isinstance(columns, str) else list(columns)
        if not names:
            raise InputError("corner was given no columns. Name at least one.")
        results = (self, *others)
        first, *rest = (result._columns(names) for result in results)
        legend = [result.name for result in results] if others else []
        return corner_figure(first, {}, LABELS, rest, legend)

    def reweight(
        self,
        output_dir: Name,
        *,
        approximant: str | None = None,
        calibration: Files = (),
        overrides: Overrides = (),
        nprocesses: int = 1,
        seed: int = 0,
        stop_after: str | None = None,
        no_report: bool = False,
        no_skymap: bool = False,
        verbose: bool = False,
    ) -> "Result":
        """Take this analysis to another waveform, calibration or prior, as the command does.

        Parameters
        ----------
        output_dir : path
            The folder for the new results.
        approximant : str, optional
            The new waveform.
        calibration : dict, optional
            Each detector's calibration envelope.
        overrides, nprocesses, seed, stop_after, no_report, no_skymap, verbose : optional
            As for `run`. A prior is changed by ``overrides``.

        Returns
        -------
        Result

        Raises
        ------
        InputError
            For whatever makes the command exit with status 2.
        """
        self._require_posterior()
        with as_a_guest(verbose):
            from pycbc_relbin.pipeline.reweighting import reweight
            from pycbc_relbin.pipeline.runner import RunFlags

            flags = RunFlags(nprocesses, seed, stop_after, no_report, no_skymap)
            changes = approximant, words(calibration), override_words(overrides)
            reweight(self._path, folder := as_path(output_dir), flags, *changes)
        return Result(folder)

    def __repr__(self) -> str:
        return f"<Result {str(self.folder)!r}>"

    def __str__(self) -> str:
        from pycbc_relbin.report.text_tables import as_text

        rows = [(row.label, row.text, row.frame) for row in self._quoted()]
        return "\n".join([*[f"{as_text(rows, '<')}\n"] * bool(rows), *self._sentences()])

    def _repr_html_(self) -> str:
        from pycbc_relbin.report.pages import template

        record = read_event_record(self.folder)
        notes = list(record.notes) if record else []
        if self._path.exists():
            from pycbc_relbin.store.samples import read_notes

            notes += read_notes(self._path).warnings
        *sentences, verdict = self._sentences()
        return template("notebook.html").render(
            name=self.name,
            quoted=self._quoted(),
            sentences=sentences,
            verdict=verdict,
            passed=self.check is not None and self.check.passed,
            warnings=notes,
        )

    def _quoted(self) -> "list[Quoted]":
        from pycbc_relbin.report.quoted import quoted, quoted_as_named

        if self._worth is None:
            return []
        columns = self._columns(None)
        return quoted(columns) or quoted_as_named(columns)

    def _sentences(self) -> list[str]:
        """The last is the verdict."""
        if self._worth is None:
            return [self._unfinished]
        sentences = [f"Effective samples: {self._worth:.0f}"]
        if self._pareto_k is not None:
            sentences.append(f"Pareto k of the weights: {self._pareto_k:.2f} (under 0.7 is good)")
        if self._evidence:
            sentences.append(
                "Log Bayes factor against noise: {:.2f} +- {:.2f}".format(*self._evidence)
            )
        return [*sentences, self.check.verdict if self.check else "It has not been checked."]

    def _columns(self, names: Sequence[str] | None) -> Samples:
        table = self.samples
        for name in names or ():
            if name not in table.colnames:
                cure = did_you_mean(name, table.colnames) or "samples.colnames lists them."
                raise InputError(f"{self.name} has no column {name}. {cure}")
        numeric = [name for name in table.colnames if table[name].dtype.kind in "fiub"]
        return {name: np.asarray(table[name], dtype=float) for name in names or numeric}

    def _columns_from_the_model(self) -> Samples:
        """For a result without the table, which the first release did not write."""
        self._require_posterior()
        from pycbc_relbin.store import export, metadata
        from pycbc_relbin.store.kept_inputs import config_of
        from pycbc_relbin.store.models import COMPOSITE, restore_model
        from pycbc_relbin.store.samples import open_result

        name = config_of(self._path).get("model", "name")
        with open_result(self._path) as file:
            has_no_model = name == "relbin" and "relbin" not in file
        if name in COMPOSITE or has_no_model:
            return metadata.read_posterior(self._path)
        with keeping_state(), warnings.catch_warnings():
            warnings.simplefilter("ignore", RelbinWarning)  # the run gave them
            return export.table_columns(restore_model(self._path), self._path)

    @property
    def _unfinished(self) -> str:
        return (
            f"{self.folder} has no posterior yet. Run the analysis to its end, and load it again."
        )

    def _require_posterior(self) -> float:
        if self._worth is None:
            raise InputError(self._unfinished)
        return self._worth


@dataclass(frozen=True)
class _EveryCheck:
    passed: bool
    verdict: str


class MixedResult(Result):
    """Several waveform models of one event, in equal shares. ln B is that of the mean evidence.

    Attributes
    ----------
    models : dict
        Each model's own `Result`, in the order of the column ``waveform_model``.
    """

    def __init__(self, folder: Path) -> None:
        super().__init__(folder)
        names = files.read_json(folder / MODELS)["models"]
        self.models = {name: Result(folder / name) for name in names}
        each = self.models.values()
        self._worth = len(each) ** 2 / sum(1 / own.effective_samples for own in each)
        self._evidence = self._pareto_k = None
        if all(own._evidence for own in each):
            logs, errors = np.transpose([own._evidence or () for own in each])
            shares = np.exp(logs - (total := np.logaddexp.reduce(logs)))
            self._evidence = total - np.log(len(each)), float(np.linalg.norm(shares * errors))
        if len(checks := {own.name: own.check for own in each if own.check}) == len(each):
            lines = [
                f"{name}: {'The check passed.' if check.passed else check.verdict}"
                for name, check in checks.items()
            ]
            every: Any = _EveryCheck(all(c.passed for c in checks.values()), "\n".join(lines))
            self.check = every

    def reweight(self, *args: Any, **kwargs: Any) -> Result:
        """Refused: reweight one of the ``models``."""
        name = next(iter(self.models))
        raise InputError(f"{self.name} mixes several models. Reweight one, as models[{name!r}].")

    def _sentences(self) -> list[str]:
        own = [
            "{}: ln B {:.2f} +- {:.2f}".format(name, *result._evidence)
            for name, result in self.models.items()
            if result._evidence
        ]
        return [*own, *super()._sentences()]


def result_in(folder: Path) -> Result:
    return MixedResult(folder) if (folder / MODELS).exists() else Result(folder)
