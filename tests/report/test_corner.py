import numpy as np
import pytest
from matplotlib.contour import ContourSet

from pycbc_relbin.report.corner import corner_figure
from pycbc_relbin.report.plots import as_png


def test_the_contours_hold_about_their_share_of_the_samples():
    x, y = np.random.default_rng(0).standard_normal((2, 20_000))
    (axes,) = corner_figure({"x": x, "y": y}, {}, {}).axes
    (contours,) = (each for each in axes.collections if isinstance(each, ContourSet))
    points = np.transpose([(v - v.min()) / np.ptp(v) for v in (x, y)])
    outlines = (max(path.to_polygons(), key=np.ptp) for path in contours.get_paths())
    path = type(contours.get_paths()[0])
    shares = [path(outline).contains_points(points).mean() for outline in outlines]
    assert shares == pytest.approx([0.9, 0.5], abs=0.08)  # the smoothing widens them


def test_a_gps_time_is_readable_and_a_constant_is_drawn():
    tc = 1126259462.4 + 0.01 * np.random.default_rng(0).random(100)
    figure = corner_figure({"tc": tc, "q": np.ones(100)}, {"tc": tc[0]}, {})
    texts = {text.get_text() for text in figure.axes[0].texts}
    assert {"tc - 1126259462", "0.404", "q"} <= texts
    assert as_png(figure).startswith(b"\x89PNG")
