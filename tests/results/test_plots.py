import matplotlib.pyplot as plt
import numpy as np
import pytest
from matplotlib.contour import ContourSet
from matplotlib.path import Path
from numpy.testing import assert_allclose

import credens as cr
from tests.support.helpers import FAITHFUL, GALAXY


def test_a_curve_shows_the_mean_its_bands_and_the_data():
    fit, ax = cr.density(GALAXY.rename(r"cost in $ per $\x")), plt.subplots()[1]
    assert fit.plot(ax) is ax
    t, pdf = ax.lines[0].get_data()
    assert_allclose(pdf, fit.pdf(t))
    assert len(ax.collections[-1].get_segments()) == 82
    for shaded, prob in zip(ax.collections[:2], (0.9, 0.5), strict=True):
        at, edge = shaded.get_paths()[0].vertices.T
        assert_allclose(np.unique(at), t)
        assert_allclose(np.unique(edge), np.unique(fit.band(t, prob)))
    assert [text.get_text() for text in ax.get_legend().texts][1:] == ["90% band", "50% band"]
    ax.figure.canvas.draw()  # fails if the label is parsed as mathematics


def test_contours_enclose_the_stated_masses():
    fit = cr.density(FAITHFUL, model=cr.LogisticGP(), grid=cr.Grid(24))
    lines = next(c for c in fit.plot().collections if isinstance(c, ContourSet) and not c.filled)
    sample = fit.rvs(20_000, random_state=1)
    for loops, mass in zip(lines.allsegs, (0.95, 0.8, 0.5), strict=True):
        inside = sum(Path(loop).contains_points(sample) for loop in loops) % 2
        assert inside.mean() == pytest.approx(mass, abs=0.015)


def test_violins_share_one_scale():
    rng = np.random.default_rng(0)
    fits = {sd: cr.density(rng.normal(0, sd, 2000), model=cr.LogisticGP()) for sd in (1, 2)}
    ax = cr.violin(fits)
    narrow, wide = (np.ptp(ax.lines[i].get_xdata()) for i in (0, 3))
    assert narrow / wide == pytest.approx(2, rel=0.1)
    assert [label.get_text() for label in ax.get_xticklabels()] == ["1", "2"]
    with pytest.raises(TypeError, match="by name"):
        cr.violin(list(fits.values()))


def test_a_second_fit_on_shared_axes_is_not_cut_off():
    x = np.random.default_rng(0).normal(size=200)
    narrow, wide = (cr.density(scale * x, model=cr.Gaussian()) for scale in (1, 5))
    for fits in (narrow, wide), (wide, narrow):
        for ax, fit in zip(plt.subplots(1, 2, sharey=True)[1], fits, strict=True):
            fit.plot(ax)
        assert narrow.band(0)[1] < ax.get_ylim()[1] < 0.6
