"""What a result says when it is asked everything, as plain data."""

import numpy as np
import pymc as pm

import credens as cr
from tests.release.cases import MIXED_ROWS, NEW_ROWS

LEVELS = np.array([0.1, 0.5, 0.9])


def answers(result):
    """Those that need no further draws, and so must come out the same for ever."""
    diagnosis = result.diagnose()
    figures = ("warnings", "ess", "pareto_k", "r_hat", "divergences")
    found = {
        "kind": type(result).__name__,
        "parameters": result.parameters,
        "diagnosis": {name: getattr(diagnosis, name) for name in figures},
        "pymc": _unless_refused(lambda: declared(result.pymc_model())),
    }
    if isinstance(result, cr.Embedding):
        return plain(found | _embedding(result))
    found |= {"log_evidence": result.log_evidence, "draws": _draws(result)}
    if isinstance(result, cr.ConditionalDensity):
        return plain(found | _conditional(result))
    if isinstance(result, cr.Groups):
        return plain(found | _groups(result))
    members = {
        name: {"weight": weight, "fit": answers(fit) if weight else None}
        for name, (weight, fit) in result.members.items()
    }
    return plain(found | _density(result) | {"members": members})


def redrawn(result):
    """Those that draw or refit when asked, and so carry Monte Carlo error."""
    if isinstance(result, cr.Embedding):
        return {}
    unweighted = {
        name: fit.marginal(0).cdf(result.marginal(0).ppf(LEVELS))
        for name, (weight, fit) in getattr(result, "members", {}).items()
        if not weight
    }
    loo = _unless_refused(lambda: result.loo().elpd_i.to_numpy())
    return plain({"loo": loo, "unweighted": unweighted})


def declared(model):
    """A PyMC model's names, and its log density at a point that depends on nothing else."""
    point = {
        name: 0.3 * np.sin(1.0 + np.arange(start.size)).reshape(start.shape)
        for name, start in model.initial_point(0).items()
    }
    return {
        "free": sorted(variable.name for variable in model.free_RVs),
        "dims": {name: list(dims) for name, dims in model.named_vars_to_dims.items()},
        "named": dict.fromkeys(model.named_vars, True),
        "log_density": model.compile_logp(mode="FAST_COMPILE")(point),
    }


def declared_prior(model):
    with pm.Model() as parent:
        model.prior("f", cr.Grid(12, limits=(0, 5)))
    return plain(declared(parent))


def _density(fit):
    margins = [fit.marginal(a) for a in range(fit.ndim)]
    t = np.squeeze(np.column_stack([margin.ppf(LEVELS) for margin in margins]))
    return {
        "names": fit.names,
        "quantiles": t,
        "logpdf": fit.logpdf(t),
        "band": fit.band(t),
        "cdf": margins[0].cdf(margins[0].ppf(LEVELS)),
        "ppf_band": _unless_refused(lambda: margins[0].ppf_band(LEVELS)),
        "mean": fit.functional("mean")[:5],
        "atoms": _unless_refused(lambda: margins[0].atoms.to_numpy(float)),
    }


def _groups(fit):
    first, second, *_ = fit
    return {
        "groups": {str(label): _density(group) for label, group in fit.items()},
        "new_group": _density(fit.new_group),
        "difference": fit.difference(first, second).to_numpy(),
    }


def _conditional(fit):
    names, levels = list(fit.given_names), LEVELS
    given = np.squeeze([0.3, 1.0][: len(names)])
    if set(names) <= set(NEW_ROWS):
        given, levels = NEW_ROWS[names], LEVELS[:, None]
    y = fit.ppf(levels, given)
    return {
        "names": [*fit.given_names, fit.name],
        "quantiles": y,
        "logpdf": fit.logpdf(y, given),
        "band": fit.band(y, given),
        "ppf_band": fit.ppf_band(levels, given),
        "cdf": fit.cdf(y, given),
        "pmf": _unless_refused(lambda: fit.pmf(y, given)),
        "effect": fit.effect(0).iloc[::5, 1:].to_numpy(),
    }


def _embedding(fit):
    found = {"latent": fit.latent, "method": fit.method, "objective": fit.objective}
    if "eigenvalues" in fit.parameters:
        return found | {"transform": fit.transform(np.eye(len(fit.latent))[:2])}
    rows = fit.inverse_transform(fit.latent[:3])
    has_labels = fit.impute(np.full_like(rows, np.nan)).dtype == object
    if has_labels:
        seen = MIXED_ROWS[:3].astype({"treated": object})
        holed = seen.mask(np.eye(*rows.shape, dtype=bool))
    else:
        seen = rows.round() if rows.min() >= 0 and rows.max() <= 1 else rows
        holed = np.where(np.eye(*rows.shape), np.nan, seen)
    return found | {
        "latent_sd": fit.latent_sd,
        "rows": rows,
        "rows_sd": fit.inverse_transform_sd(fit.latent[:3]),
        "transform": fit.transform(seen),
        "impute": fit.impute(holed),
        "logpdf": fit.logpdf(holed),
        "draws": _draws(fit),
    }


def _draws(fit):
    tree = fit.to_datatree()
    return {
        group: {
            name: {
                "dims": array.dims,
                "shape": array.shape,
                "size": np.abs(array.to_numpy()).mean(),
            }
            for name, array in tree[group].data_vars.items()
        }
        for group in ("posterior", "sample_stats", "observed_data")
        if group in tree
    }


def _unless_refused(ask):
    try:
        return ask()
    except ValueError:
        return None


def plain(value):
    if isinstance(value, dict):
        return {name: plain(item) for name, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    if isinstance(value, np.ndarray) and value.dtype == object:
        return plain(value.tolist())
    if isinstance(value, np.ndarray | np.generic):
        return (value.astype(float) if value.dtype.kind in "Mm" else value).tolist()
    return value
