"""Plots that check a model against its data."""

import numpy as np
from matplotlib.axes import Axes

from credens.data.arrays import Array
from credens.fitting.fit import Fit
from credens.fitting.replicating import replicates, under_the_prior
from credens.fitting.view import View
from credens.models.posteriors.base import Posterior
from credens.results import canvas

REPLICATES = 60
MAX_ROWS = 2000


def plot_replicates(fit: Fit, view: View, prior: bool, ax: Axes) -> None:
    """The empirical cdf of the data, over those of data sets that the model makes."""
    rows, rng = view.rows(fit.recipe.observations), np.random.default_rng(fit.recipe.seed)
    if rows.censored:
        raise ValueError('Intervals have no empirical cdf to set beside replicates. Use "loo_pit".')
    size = min(round(rows.n), MAX_ROWS)
    # Evenly spaced levels give every row as often as its weight says.
    cumulative = np.cumsum(rows.weights)
    shown = rows.take(np.searchsorted(cumulative, (np.arange(size) + 0.5) / size * cumulative[-1]))
    predictive = view.predictive(under_the_prior(fit, REPLICATES, rng) if prior else fit)
    if isinstance(predictive, Posterior):
        predictive = predictive.take(rng.choice(predictive.n_draws, REPLICATES, replace=not prior))
    made, levels = (
        rng.permutation(replicates(predictive, shown, rng))[:REPLICATES, :, 0],
        np.arange(1, size + 1) / size,
    )
    lines = ax.step(
        np.sort(made).T, levels, where="post", color=canvas.INK, alpha=0.18, linewidth=0.8
    )
    lines[0].set_label(f"made under the {'prior' if prior else 'posterior'}")
    ax.step(np.sort(shown.values[:, -1]), levels, where="post", color="black", label="observed")
    ax.set(
        xlim=canvas.view(rows, -1),
        xlabel=canvas.literal(rows.names[-1]),
        ylabel="share at or below",
    )
    canvas.mark_times(ax.xaxis, rows.variables[-1])
    ax.legend(frameon=False, fontsize="small")


def plot_calibration(pit: Array, weights: Array, ax: Axes) -> None:
    """The values' empirical cdf less the uniform's, and a band that holds 95% of uniform ones."""
    from scipy.stats import kstwo

    order, n = np.argsort(pit), weights.sum()
    excess = np.cumsum(weights[order]) / n - pit[order]
    limit = kstwo.ppf(0.95, round(n))
    ax.axhspan(-limit, limit, color=canvas.INK, alpha=0.15, linewidth=0, label="95% if calibrated")
    ax.plot(np.r_[0, pit[order], 1], np.r_[0, excess, 0], color="black", label="observed")
    ax.set(
        xlim=(0, 1),
        xlabel="leave-one-out cdf at each observation",
        ylabel="empirical cdf less uniform",
    )
    ax.margins(y=0.25)
    ax.legend(frameon=False, fontsize="small", ncols=2, loc="upper center")
