"""bilby's and cogwheel's relative binning on a simulated setting, as tasks for ``best_times``.

Each gets the same data, band, waveform and fiducial, and its own default bins (cogwheel also a
tenth as many). Points are put into the peer's parameters beforehand, so that no conversion is
timed. The extra ``benchmark`` installs both. As a script, this compares their lnL with the exact.
"""

from dataclasses import dataclass
from functools import partial
from importlib.metadata import version
from importlib.util import find_spec

import common
import events
import numpy as np
from pycbc.conversions import mass1_from_mchirp_q, mass2_from_mchirp_q

PACKAGES = {"bilby": "bilby", "cogwheel": "cogwheel-pe"}


@dataclass(frozen=True)
class Peer:
    nodes: int
    loglr: object
    points: list


def installed(setting, fiducial, points):
    """The peers that are installed, by name and version; says which are not."""
    peers = {}
    whole = [_with_masses(setting.static | point) for point in (fiducial, *points)]
    for module, build, label in (
        ("bilby", _bilby, "bilby"),
        ("cogwheel", partial(_cogwheel, tolerance=0.05), "cogwheel"),
        ("cogwheel", partial(_cogwheel, tolerance=0.5), "cogwheel, pn_phase_tol = 0.5"),
    ):
        if find_spec(module) is None:
            print(f"Not installed, and left out: {label}.")
        else:
            peers[f"{label} ({version(PACKAGES[module])})"] = build(setting, whole[0], whole[1:])
    return peers


def _with_masses(point):
    return point | {
        "mass1": float(mass1_from_mchirp_q(point["mchirp"], point["q"])),
        "mass2": float(mass2_from_mchirp_q(point["mchirp"], point["q"])),
    }


def _bilby(setting, fiducial, points):
    import bilby

    def renamed(p):
        return {
            "mass_1": p["mass1"], "mass_2": p["mass2"], "a_1": abs(p["spin1z"]),
            "a_2": abs(p["spin2z"]), "tilt_1": np.pi * (p["spin1z"] < 0),
            "tilt_2": np.pi * (p["spin2z"] < 0), "phi_12": 0.0, "phi_jl": 0.0,
            "lambda_1": p["lambda1"], "lambda_2": p["lambda2"], "theta_jn": p["inclination"],
            "luminosity_distance": p["distance"], "psi": p["polarization"], "phase": 0.0,
            "ra": p["ra"], "dec": p["dec"], "geocent_time": p["tc"],
        }  # fmt: skip

    network = bilby.gw.detector.InterferometerList(list(setting.data))
    for detector in network:
        series = setting.data[detector.name]
        grid = {
            "sampling_frequency": round(series.sample_rate),
            "duration": series.duration,
            "start_time": float(series.start_time),
        }
        detector.minimum_frequency, detector.maximum_frequency = setting.band
        detector.set_strain_data_from_frequency_domain_strain(series.numpy(), **grid)
        detector.power_spectral_density = bilby.gw.detector.PowerSpectralDensity(
            frequency_array=series.sample_frequencies.numpy(),
            psd_array=setting.psds[detector.name].numpy(),
        )
    generator = bilby.gw.WaveformGenerator(
        frequency_domain_source_model=bilby.gw.source.lal_binary_neutron_star_relative_binning,
        parameter_conversion=lambda parameters: (parameters, []),
        waveform_arguments={
            "waveform_approximant": fiducial["approximant"],
            "reference_frequency": fiducial["f_ref"],
            "minimum_frequency": fiducial["f_lower"],
        },
        **grid,
    )
    likelihood = bilby.gw.likelihood.RelativeBinningGravitationalWaveTransient(
        network,
        generator,
        fiducial_parameters=renamed(fiducial),
        phase_marginalization=True,
        priors=bilby.core.prior.PriorDict({"phase": bilby.core.prior.Uniform(0, 2 * np.pi)}),
    )
    return Peer(
        len(likelihood.bin_freqs), likelihood.log_likelihood_ratio, list(map(renamed, points))
    )


def _cogwheel(setting, fiducial, points, tolerance):
    """Its plain likelihood, which takes the phase as given."""
    from cogwheel import data, likelihood, waveform

    def renamed(p):
        return waveform.ZERO_INPLANE_SPINS | {
            "m1": p["mass1"], "m2": p["mass2"], "s1z": p["spin1z"], "s2z": p["spin2z"],
            "l1": p["lambda1"], "l2": p["lambda2"], "iota": p["inclination"], "phi_ref": 0.0,
            "d_luminosity": p["distance"], "psi": p["polarization"], "ra": p["ra"],
            "dec": p["dec"], "t_geocenter": p["tc"] - fiducial["tc"], "f_ref": p["f_ref"],
        }  # fmt: skip

    series = setting.data["H1"]
    frequencies = series.sample_frequencies.numpy()
    band = (frequencies >= setting.band[0]) & (frequencies < setting.band[1])
    event = data.EventData(
        "simulated",
        frequencies,
        np.array([strain.numpy() for strain in setting.data.values()]),
        np.array([band / np.sqrt(psd.numpy()) for psd in setting.psds.values()]),
        [name[0] for name in setting.data],
        tgps=fiducial["tc"],
        tcoarse=fiducial["tc"] - float(series.start_time),
    )
    # Its documented way to add a LAL waveform.
    waveform.APPROXIMANTS.setdefault(fiducial["approximant"], waveform.Approximant(tides=True))
    generator = waveform.WaveformGenerator.from_event_data(event, fiducial["approximant"])
    binned = likelihood.RelativeBinningLikelihood(
        event, generator, renamed(fiducial), pn_phase_tol=tolerance
    )
    binned.asd_drift = np.ones(len(setting.data))  # the PSD is known, so there is no drift
    return Peer(len(binned.fbin), binned.lnlike, list(map(renamed, points)))


def _phase_marginalized(peer, point):
    if "phi_ref" not in point:
        return peer.loglr(point)
    phases = np.linspace(0, np.pi, 400, endpoint=False)
    values = np.array([peer.loglr(point | {"phi_ref": phase}) for phase in phases])
    return np.logaddexp.reduce(values) - np.log(len(phases))


def main():
    parser = common.parser_for(__doc__)
    parser.add_argument("--duration", type=int, default=256, help="seconds of data")
    setting = events.paper(parser.parse_args().duration)
    model = setting.model()
    points = common.posterior(model, 50)
    exact = common.evaluate(model, points, "exact_loglr")
    rows = [["relbin", len(model.nodes), np.abs(common.evaluate(model, points) - exact).max()]]
    for name, peer in installed(setting, model.fiducial_params, points).items():
        values = [_phase_marginalized(peer, point) for point in peer.points]
        rows.append([name, peer.nodes, np.abs(values - exact).max()])
    title = f"Against the exact lnL at {len(points)} posterior samples"
    common.table(title, ["Likelihood", "Nodes", "Largest error"], rows)


if __name__ == "__main__":
    with common.one_thread():
        main()
