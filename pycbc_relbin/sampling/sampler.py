"""``[sampler] name = relbin``: importance sampling that starts from the model's peak."""

import logging
import os
import shutil
import time
import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np
from pycbc.inference import models
from pycbc.inference.io import PosteriorFile
from pycbc.inference.sampler.base import BaseSampler, setup_output
from pycbc.pool import choose_pool
from threadpoolctl import threadpool_limits

from pycbc_relbin.adapter.core import core_of
from pycbc_relbin.arrays import FloatArray
from pycbc_relbin.errors import ConvergenceError, InputError, NodesError, RelbinWarning
from pycbc_relbin.importance.adaptive import Goal, ImportanceSampler
from pycbc_relbin.progress import progress_bar
from pycbc_relbin.sampling.foothold import Foothold
from pycbc_relbin.sampling.journal import FORMAT_VERSION, Journal
from pycbc_relbin.sampling.settings import Settings
from pycbc_relbin.sampling.target import Target
from pycbc_relbin.sampling.weighted_draws import write_weighted_draws

_BATCH = 1000  # points between looks at the clock


def _in_worker(task: tuple[str, tuple[Any, ...]]) -> Any:
    with np.errstate(all="ignore"):
        return getattr(models._global_instance, task[0])(*task[1])


class RelbinSampler(BaseSampler):
    """Writes a posterior file of equally weighted samples, with the evidence."""

    name = "relbin"
    io = PosteriorFile

    def __init__(
        self,
        model: Any,
        settings: Settings,
        nprocesses: int = 1,
        use_mpi: bool = False,
        checkpoints: Sequence[str] = (),
    ) -> None:
        if model.name != "relbin":
            raise InputError(
                f"[sampler] name = relbin needs [model] name = relbin, not {model.name}. Use "
                "dynesty."
            )
        if model.sampling_transforms is not None:
            raise InputError(
                "[sampler] name = relbin chooses its own coordinates: remove [sampling_params]."
            )
        super().__init__(model)
        self._settings, self._samples = settings, dict[str, FloatArray]()
        self._draws: dict[bytes, FloatArray] = {}
        self._journal = Journal(int(np.random.randint(2**31)))  # noqa: NPY002 (--seed sets it)
        # A model that was rebuilt from a checkpoint has no pilot of its own.
        foothold = Foothold.read(checkpoints) if core_of(model).found is None else None
        models._global_instance = self._target = Target(model, foothold)
        with threadpool_limits(1):  # workers inherit it
            self.pool = choose_pool(mpi=use_mpi, processes=nprocesses)

    @classmethod
    def from_config(
        cls,
        cp: Any,
        model: Any,
        output_file: Any = None,
        nprocesses: int = 1,
        use_mpi: bool = False,
    ) -> "RelbinSampler":
        paths = f"{output_file}.checkpoint", f"{output_file}.bkup"
        sampler = cls(model, Settings.from_config(cp), nprocesses, use_mpi, paths)
        sampler.checkpoint_file, sampler.backup_file = paths
        sampler.resume_from_checkpoint()
        setup_output(sampler, output_file, check_nsamples=False, validate=False)
        with sampler.io(sampler.checkpoint_file, "a") as file:
            sampler._target.foothold.write(file)
        sampler.checkpoint()
        return sampler

    def resume_from_checkpoint(self) -> None:
        journal = Journal.read([self.checkpoint_file, self.backup_file], self._journal.seed)
        if len(journal.saved):
            if not self._is_ours(journal):
                raise InputError(
                    f"{self.checkpoint_file} is of another analysis. Choose another output file, "
                    f"or remove it and {self.backup_file}."
                )
            logging.info("Resuming from %d likelihood calls", len(journal.saved))
        self._journal = journal.upgraded(self._target.posterior)

    def _is_ours(self, journal: Journal) -> bool:
        """Judged at its best points, whose lnL an estimate with other noise also gives."""
        rows = journal.saved[np.argsort(-journal.saved[:, -2])[:20]]
        if (points := journal.points(rows, self._target.posterior)) is None:
            return journal.version < FORMAT_VERSION  # an earlier sampler chose other parameters
        with np.errstate(invalid="ignore"):
            misses = np.abs(self._target.evaluate(points)[:, 0] - rows[:, -2])
        return not np.median(misses) > 0.3

    @property
    def samples(self) -> dict[str, FloatArray]:
        return {name: self._samples[name] for name in self.variable_params}

    @property
    def model_stats(self) -> dict[str, FloatArray]:
        return {
            name: self._samples[name] for name in self.model.default_stats if name in self._samples
        }

    def _map(self, method: str, *arrays: Any) -> list[Any]:
        parts = zip(
            *(np.array_split(array, 1 if self.pool.size == 1 else 8) for array in arrays),
            strict=True,
        )
        return list(self.pool.map(_in_worker, [(method, part) for part in parts]))

    def _evaluate(self, points: FloatArray) -> FloatArray:
        rows = []
        for batch in np.array_split(points, len(points) // _BATCH + 1):
            known = self._journal.recall(batch)
            rows.append(self._new_rows(batch) if known is None else known)
            self._journal.note(rows[-1])
            self._calls += len(batch)
            self._failures += np.sum(np.isneginf(rows[-1][:, -2]) & np.isfinite(rows[-1][:, -1]))
            self._bar.set_postfix_str(f"{self._calls} calls", refresh=False)
            self._bar.update(0)
            if (
                known is None
                and time.monotonic() - self._saved_at >= self._settings.checkpoint_time_interval
            ):
                self.checkpoint()
        return np.concatenate(rows)[:, -2:]

    def _new_rows(self, points: FloatArray) -> FloatArray:
        """Draws are not in the journal: after a restart they are made again, alike."""
        values = np.concatenate(self._map("evaluate", points))
        if values.shape[1] > 2:
            self._draws.update(zip(map(bytes, points), values[:, 2:], strict=True))
        return np.hstack([points, values[:, :2]])

    def _draws_at(self, points: FloatArray) -> FloatArray:
        unknown = np.full(len(self._target.posterior.drawn_names), np.nan)
        return np.array([self._draws.get(bytes(point), unknown) for point in points])

    def run(self) -> None:
        target = self._target
        settings = self._settings
        rng = np.random.default_rng(self._journal.seed)
        wanted = int(settings.effective_samples)
        tuning = target.core.tuning
        if not tuning.search_is_complete:
            raise ConvergenceError(
                "The prior was too wide to search fully, and the relbin sampler would miss any "
                "peak that the search did. Narrow the prior on the chirp mass, or use [sampler] "
                "name = dynesty."
            )
        goal, shape = Goal(wanted, int(settings.max_calls or 500 * wanted)), target.posterior.shape
        foothold = target.foothold
        sampler = ImportanceSampler(
            self._evaluate, shape, foothold.share_from_prior, rng, foothold.known
        )
        self._calls, self._failures, self._saved_at = 0, 0, time.monotonic()
        with (
            threadpool_limits(1),
            np.errstate(all="ignore"),
            progress_bar(total=wanted, desc="Effective samples", miniters=0) as self._bar,
        ):
            first = np.vstack([target.first_points(rng), *self._journal.leads])
            size = shape.round_size(first.shape[1])
            for result in sampler.rounds(first, size, lambda: self._journal.goal(goal)):
                self._bar.n = min(int(result.effective_samples * result.is_sound), wanted)
            self._result = result
        if result.trouble:
            self.checkpoint()
            raise ConvergenceError(
                f"The relbin sampler did not converge after {self._calls} calls: "
                f"{result.trouble}. Use [sampler] name = dynesty, or raise max-calls and run "
                "again to go on."
            )
        if not tuning.stand_in:  # whose nodes leave no error
            self._check_nodes(result.samples[result.picks[:40]], result.loglr[result.picks[:40]])
        picks, repeats = np.unique(result.picks, return_counts=True)
        seeds = rng.integers(2**32, size=len(picks))
        points, loglr = result.samples[picks], result.loglr[picks]
        with threadpool_limits(1):
            parts = self._map("describe", points, loglr, self._draws_at(points), repeats, seeds)
        rows = [row for part in parts for row in part]
        order = rng.permutation(len(rows))
        self._samples = {name: np.array([row[name] for row in rows])[order] for name in rows[0]}
        target.warn_of_cut_tails(self._samples)
        target.warn_of_a_poor_fit(result.loglr)
        target.warn_of_failures(self._failures / self._calls)

    def _check_nodes(self, points: FloatArray, loglr: FloatArray) -> None:
        """For a run that no check follows."""
        tolerance = self._target.core.options.tolerance
        errors = np.concatenate(self._map("binning_errors", points))
        if not (error := np.sort(errors)[-3]) > tolerance:
            return
        message = f"The binned lnL is off by {error:.2g} or more at 3 of {len(points)} samples."
        if error > max(0.3, 2 * tolerance):
            self.checkpoint()
            draws, seeds = self._draws_at(points), list(range(len(points)))
            rows = self._target.describe(points, loglr, draws, [1] * len(points), seeds)
            raise NodesError(
                message,
                [{name: float(row[name]) for name in self.variable_params} for row in rows],
                "Remove epsilon, chi, gammas and optimize-fiducial from [model], or use "
                "pycbc_relbin run, which refines the nodes.",
            )
        warnings.warn(
            f"{message} Run pycbc_relbin check on the result.", RelbinWarning, stacklevel=2
        )

    def checkpoint(self) -> None:
        """The backup keeps what was last whole until the checkpoint is whole again."""
        with self.io(self.checkpoint_file, "a") as file:
            self._journal.write(file)
        shutil.copy(self.checkpoint_file, f"{self.backup_file}.part")
        os.replace(f"{self.backup_file}.part", self.backup_file)
        self._saved_at = time.monotonic()

    def finalize(self) -> None:
        result = self._result
        with self.io(self.checkpoint_file, "a") as file:
            self._journal.write(file)  # from which more samples can be added
            file.write_samples(self._samples)
            write_weighted_draws(file, self._target.posterior, result)
            error = np.hypot(result.error, self._target.normalization_error)
            file.write_logevidence(result.log_evidence + self.model.lognl, error)
            file.write_effective_nsamples(int(result.effective_samples))
            file.attrs["sampler"] = self.name
            file[file.sampler_group].attrs.update(
                converged=True,
                ncalls=self._calls,
                effective_samples=result.effective_samples,
                pareto_k=result.pareto_k,
                diagnosis=f"{result.effective_samples:.0f} effective samples from {self._calls} "
                "likelihood calls",
            )
