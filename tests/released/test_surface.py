"""What programs, configs and submitted DAGs rely on. Add to these lists; never take from them."""

import inspect
import re

import numpy as np
import pytest
from simulate import BBH
from tiny_runs import command

import pycbc_relbin
from pycbc_relbin import binning, exit_status
from pycbc_relbin.batch import before_job, job
from pycbc_relbin.options import Options
from pycbc_relbin.sampling.settings import Settings

FUNCTIONS = {
    "bin_edges": "f_min f_max epsilon chi gammas",
    "node_weights": "frequencies data psd fiducial basis",
    "spline_basis": "nodes degree",
    "summary_data": "frequencies data psd fiducial edges",
    "svd_basis": "frequencies ratios size power",
}
KEYWORDS = "overrides nprocesses seed stop_after no_report no_skymap verbose"
INTERFACE = {
    "load": "folder name",
    "run": f"config output_dir {KEYWORDS}",
    "run_event": "event output_dir strain psd calibration approximant mchirp config_only workflow "
    + KEYWORDS,
}
MODEL_DEFAULTS = {
    "fiducial_params": {},
    "optimize_fiducial": True,
    "tolerance": 0.01,
    "epsilon": None,
    "chi": 1,
    "gammas": (-5 / 3, -2 / 3, 1, 5 / 3, 7 / 3),
    "degree": None,
    "basis": "spline",
    "marginalize_phase": None,
    "marginalize_distance": False,
    "marginalize_distance_param": "distance",
    "marginalize_vector_params": (),
    "earth_rotation": False,
    "noise_seed": None,
    "finite_arms": None,
    "stand_in": None,
}
RUN = "config-overrides output-dir nprocesses seed stop-after no-report no-skymap"
CAMPAIGN = "config-overrides output-dir injections injection-file noise seed"
FLAGS = {
    "event": f"{RUN} strain psd calibration approximant mchirp config-only workflow",
    "reweight": f"{RUN} approximant calibration",
    "run": RUN,
    "examples": "",
    "bins": "config-overrides plot",
    "check": "samples tolerance plot json reweight nprocesses seed",
    "campaign": f"{CAMPAIGN} nprocesses",
    "workflow": f"{CAMPAIGN} event submit request-cpus request-memory request-disk retries "
    "checkpoint-seconds accounting-group container-image python shared-filesystem submit-line",
    "status": "",
}


def public(thing):
    return {name for name in dir(thing) if not name.startswith("_")}


def flags_in_help(main, capsys, *words):
    with pytest.raises(SystemExit, match="0"):
        main(*words, "--help")
    return set(re.findall(r"^  --([a-z-]+)", capsys.readouterr().out, re.MULTILINE))


def test_the_names():
    assert pycbc_relbin.__all__ == [
        "InputError",
        "RelativeBinning",
        "RelbinWarning",
        "Result",
        *INTERFACE,
    ]
    assert binning.__all__ == list(FUNCTIONS)
    for name, arguments in FUNCTIONS.items():
        assert list(inspect.signature(getattr(binning, name)).parameters) == arguments.split()


@pytest.mark.parametrize(("name", "arguments"), INTERFACE.items())
def test_the_python_interface(name, arguments):
    assert list(inspect.signature(getattr(pycbc_relbin, name)).parameters) == arguments.split()


def test_what_a_result_has(tmp_path):
    assert public(pycbc_relbin.Result(tmp_path)) == {
        *("folder", "name", "samples", "effective_samples", "check", "corner", "reweight"),
        *("log_bayes_factor", "log_bayes_factor_error"),
    }


def test_what_the_array_functions_return():
    f, edges = np.arange(1.0, 100), np.array([10.0, 30, 60])
    arrays = (f, np.ones(99), np.ones(99), np.ones(99))
    summary = binning.summary_data(*arrays, edges)
    assert public(summary) == {"edges", "a0", "a1", "b0", "b1", "overlaps"}
    weights = binning.node_weights(*arrays, binning.spline_basis(edges, 1))
    assert public(weights) == {"nodes", "overlaps", "with_noise"}


def test_what_the_model_adds_to_pycbcs():
    added = public(BBH.quick()) - public(BBH.model("gaussian_noise"))
    assert added == {"nodes", "fiducial_params", "exact_loglr", "reconstruct"}


def test_the_options():
    assert vars(Options()) == MODEL_DEFAULTS
    assert list(vars(Settings())) == ["effective_samples", "max_calls", "checkpoint_time_interval"]


@pytest.mark.parametrize("name", FLAGS)
def test_the_flags(name, capsys):
    assert flags_in_help(command, capsys, name) == {*FLAGS[name].split(), "verbose"}


def test_what_a_written_dag_calls(capsys):
    flags = flags_in_help(lambda *words: job.main(words), capsys, "analyze")
    assert flags == {"nprocesses", "checkpoint-seconds", "exit-at-checkpoint"}
    assert (before_job.ARGUMENTS, before_job.SKIP) == (("$JOB", "$RETRY"), 99)
    assert job.STAGES == ("inference", "reconstruct", "check")
    assert sorted(getattr(exit_status, name) for name in public(exit_status)) == [1, 2, 3, 85, 130]
