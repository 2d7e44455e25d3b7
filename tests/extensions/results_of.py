"""What is asked of every kind of model: its error on the posterior, and a result file of it."""

import numpy as np
from pycbc.inference.io import PosteriorFile
from scipy.special import logsumexp
from simulate import at


def error_at_99(model, exact, points):
    return np.quantile([abs(at(model, point) - exact(point)) for point in points], 0.99)


def result_file(path, cp, model, points):
    with PosteriorFile(str(path), "w") as file:
        file.attrs["filetype"] = file.name
        samples = file.create_group(file.samples_group)
        for name in model.variable_params:
            samples[name] = [point[name] for point in points]
        samples["loglikelihood"] = [at(model, point, "loglikelihood") for point in points]
        model.write_metadata(file)
        file.write_config_file(cp)
    return path


def over_phase_and_distance(event, params):
    """A quadrupole's lnL, summed over a grid of phases and of the event's distances."""
    overlap, norm = event.overlaps(params)
    distances = np.linspace(1 / 5, 3, 3000) * event.truth["distance"]
    scale = (params["distance"] / distances)[:, None]
    turned = (overlap * np.exp(2j * np.pi * np.arange(400) / 400)).real
    prior = (distances**2 / np.sum(distances**2) / len(turned))[:, None]
    return logsumexp(scale * turned - scale**2 * norm / 2, b=prior)
