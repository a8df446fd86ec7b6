"""Reads format 1, which listed the classes of its release, into the saved form of format 2.

This module is frozen. It imports nothing from credens, and the names in it are those in the files.
"""

import json
from math import lgamma, log, prod
from types import SimpleNamespace
from typing import Any

import numpy as np

type Form = dict[str, Any]

SPECIFICATIONS = {"Sum": "+", "LocationScale": "default"} | {
    name: name
    for line in (
        "Average Bernoulli GPLVM Gaussian GaussianMixture Histogram KDE LogPolynomial LogisticGP",
        "Logspline PSpline Grid Langevin Laplace NUTS Gamma GammaMixture HalfT LogNormal Bias",
        "Exponential Linear MLP Matern32 Matern52 RationalQuadratic SquaredExponential White",
    )
    for name in line.split()
}
# Classes that format 2 has too: the tag, then each key, with the old one if that differs.
KINDS = {
    "Variable": ("variable", "name lower upper periodic resolution holds=kind"),
    "Warp": ("warp", "centre scale asinh=compress"),
    "Axis": ("axis", "variable limits cells warp"),
    "Mesh": ("mesh", "axes covariates=n_given"),
    "Link": ("link", "lower upper gap centre spread"),
    "Matrix": ("table", "values columns=names"),
    "Diagnosis": ("diagnosis", "warnings ess pareto_k r_hat divergences"),
    "GridPosterior": ("grid", "mean_masses cells=masses smoothing=components axes=kept"),
    "CellMasses": ("cell masses", "mesh expansion=basis coefficients precision"),
    "Components": ("splines and tails", "axis tail_rates=rates"),
    "MatrixBasis": ("columns", "matrix"),
    "SineBasis": ("columns", "matrix"),
    "TensorBasis": ("products", "factors columns"),
    "NormalMixtures": ("normals", "log_weights means cholesky=roots"),
    "KernelSums": ("kernels", "centres shares mean_shares spacing axes=smoothers"),
    "Smoother": ("kernel", "bandwidth variable shape=kernel"),
    "Steps": ("steps", "edges masses mean_masses"),
    "Coins": ("coin", "chances mean"),
    "Pooled": ("pool", "weights origins parts=members"),
    "Sliced": ("slices", "joint"),
    "Shifted": ("trend", "residual link axes location log_scale"),
    "Curve": ("curve", "surface coefficients errors"),
    "Surface": ("surface", "knots order covariates=ndim"),
}
# Fields that the earliest files lack.
DEFAULTS = {"Likelihood": {"hidden": 0.0}}
RESULTS = {"Density": "density", "ConditionalDensity": "conditional", "Embedding": "embedding"}


def upgraded(arrays: dict[str, Any]) -> Form:
    structure = json.loads(arrays["structure"].tobytes())
    fit, *axes = _decoded(structure, arrays)
    if fit.record == "Fit":
        form = {"observations": _observations(fit.recipe.observations)} | _density(fit)
    else:
        form = _embedding(fit) if fit.record == "EmbeddingFit" else _scaling(fit)
    return _plain({"result": RESULTS[structure["result"]], "view": axes} | form)


def _decoded(structure: Form, arrays: dict[str, Any]) -> Any:
    nodes: list[Any] = []

    def value(item: Any) -> Any:
        match item:
            case list(items) | {"tuple": items}:
                return [value(own) for own in items]
            case {"dict": pairs}:
                return {"pairs": value(pairs)}
            case {"node": index}:
                return nodes[index]
        return item

    for node in structure["nodes"]:
        if "array" in node:
            flat = arrays[node["array"]][node["start"] :][: prod(node["shape"])]
            nodes.append(flat.astype(node["dtype"]).reshape(node["shape"], order=node["order"]))
        else:
            own = {name: value(item) for name, item in node["fields"].items()}
            own = DEFAULTS.get(node["record"], {}) | own
            nodes.append(SimpleNamespace(record=node["record"], **own))
    return value(structure["arguments"])


def _plain(old: Any) -> Any:
    if isinstance(old, list):
        return [_plain(item) for item in old]
    if isinstance(old, dict):
        return {key: _plain(item) for key, item in old.items()}
    if not isinstance(old, SimpleNamespace):
        return old
    if old.record in SPECIFICATIONS:
        options = {key: item for key, item in vars(old).items() if key != "record"}
        return {"name": SPECIFICATIONS[old.record], "options": _plain(options)}
    if old.record == "CellMasses" and old.basis.record == "MixtureDensity":
        sites, bells = old.basis.sites, _bells(old.basis.layout, old.coefficients)
        expansion = {"kind": "bells", "points": sites.points, "offset": sites.offset}
        old = SimpleNamespace(**vars(old) | {"basis": expansion, "coefficients": bells})
    tag, keys = KINDS[old.record]
    return {"kind": tag} | _plain(_picked(old, keys))


def _picked(old: Any, keys: str) -> Form:
    return {key.split("=")[0]: getattr(old, key.split("=")[-1]) for key in keys.split()}


def _labelled(name: str, values: Any, *dims: str) -> Form:
    return {"name": name, "dims": list(dims), "values": values}


def _observations(rows: Any) -> Form:
    pairs = zip(rows.variables, rows.values.T, strict=True)
    columns = [_labelled(variable.name, values, "row") for variable, values in pairs]
    keys = "weights boxes variables covariates=n_given dropped warnings censored binned"
    return {"columns": columns, "weighted_rows": rows.weighted_rows} | _picked(rows, keys)


def _draws(variables: list[Form], size: int, source: Any, log_evidence: Any = None) -> Form:
    return {
        "size": size,
        "chains": source.chains,
        "log_evidence": log_evidence,
        "posterior": variables,
        "statistics": [_labelled(*pair, "draw") for pair in source.statistics["pairs"]],
    }


def _density(fit: Any) -> Form:
    draws = fit.draws
    variables = _variables(draws.target, draws.positions, draws.hypers)
    return _bound(fit.recipe, draws.target) | {
        "draws": _draws(variables, len(draws.positions), draws, draws.log_evidence),
        "diagnosis": fit.diagnosis,
        "members": [_member(*pair) for pair in fit.members["pairs"]],
        "distribution": fit.posterior,
        "conditional": fit.conditional,
    }


def _member(name: str, part: Any) -> Form:
    member, recipe, found = (
        {"name": name, "weight": part.weight},
        part.located.recipe,
        part.located.found,
    )
    if part.drawn:
        return member | _density(part.drawn)
    if found.record != "Slice":
        return member | _bound(recipe, found) | {"peak": {"hyper": None, "mode": None}}
    peak = {"hyper": found.hyper, "mode": found.mode.position}
    return member | _bound(recipe, found.target) | {"peak": peak}


def _bound(recipe: Any, target: Any) -> Form:
    specification = {"verb": "density"} | _picked(recipe, "model method seed grid")
    return {"specification": specification, "model": _model(target)}


def _model(target: Any) -> Form:
    simple = {
        "Pool": "names weights",
        "BetaBinomial": "counts",
        "NormalWishart": "mean root",
        "DirichletBins": "mesh counts",
        "Bootstrap": "estimate=sums",
    }
    if target.record in simple:
        return _picked(target, simple[target.record])
    if target.record == "MixtureTarget":
        return _picked(target, "centre scale mesh") | {
            "components": target.density.layout.components,
            "sites": _picked(target.density.sites, "points blur offset"),
            "counts": _counts(target.density.likelihood),
            "mode": target.mode.position,
        }
    model, prior = (
        _picked(target, "mesh centring") | {"counts": _counts(target.likelihood)},
        target.prior,
    )
    if target.record == "LogsplineTarget":
        model |= _picked(target, "knots estimate")
    if target.record == "PSplineTarget":
        ndim = len(target.mesh.axes)
        knots = target.model.knots or (30, 18, 8, 4)[ndim - 1]
        model["knots"] = knots if isinstance(knots, list) else [knots] * ndim
        model["integrated"] = prior.record == "IntegratedPrior"
    if hasattr(prior, "process"):
        model["places"] = prior.process.stretched
    if prior.record == "SpectralPrior":
        model |= _picked(prior, "waves truncated") | {"padding": [a.padding for a in prior.axes]}
    return model


def _counts(likelihood: Any) -> Form:
    if likelihood.record == "RowLikelihood":
        return _picked(likelihood, "rows=counts constant")
    return _picked(likelihood, "cells=counts sets set_weights constant hidden")


def _variables(target: Any, positions: Any, hypers: Any) -> list[Form]:
    """Format 1 kept the engines' vectors, and these are the draws that they stood for."""
    match target.record:
        case "Pool" | "Bootstrap":
            return []
        case "BetaBinomial":
            return [_labelled("p", positions[:, 0], "draw")]
        case "DirichletBins":
            return [_labelled("mass", positions, "draw", "cell")]
        case "NormalWishart":
            ndim = len(target.mean)
            roots = positions[:, ndim:].reshape(-1, ndim, ndim)
            return [
                _labelled("mean", positions[:, :ndim], "draw", "column"),
                _labelled("covariance", roots @ roots.mT, "draw", "column", "other_column"),
            ]
        case "MixtureTarget":
            log_weights, coefficients, log_sd, log_rate = _unpacked(
                target.density.layout, positions
            )
            return [
                _labelled("weights", np.exp(log_weights), "draw", "component"),
                _labelled("coefficients", coefficients, "draw", "component", "pair"),
                _labelled("precisions", np.exp(-2 * log_sd), "draw", "component", "column"),
                _labelled("rate", np.exp(log_rate), "draw", "column"),
            ][target.density.layout.components == 1 :]
    named = [_labelled("coefficients", positions, "draw", "coefficient")]
    if target.prior.record == "IntegratedPrior":
        return [*named, _labelled("expected_penalty", _penalty(target.prior, positions), "draw")]
    return [*_scalars(_hyperparameters(target.prior), hypers), *named]


def _scalars(names: list[str], hypers: Any) -> list[Form]:
    pairs = zip(names, hypers.T, strict=True)
    return [_labelled(name.replace("/", "_"), np.exp(own), "draw") for name, own in pairs]


def _is_free(setting: Any) -> bool:
    return setting is None or isinstance(setting, SimpleNamespace)


def _hyperparameters(prior: Any) -> list[str]:
    """The names of the free ones, in order."""
    if prior.record == "FixedPrior":
        return []
    if prior.record == "DifferencePrior":
        return [member.name for member in prior.penalties if _is_free(member.setting)]
    terms, axes, settings = prior.process.terms, prior.process.mesh.axes, []
    for t, term in enumerate(terms):
        suffix, scales = f"_{t}" * (len(terms) > 1), term.length_scale
        settings.append((f"magnitude{suffix}", term.magnitude))
        for axis, scale in zip(
            axes, scales if isinstance(scales, list) else [scales] * len(axes), strict=True
        ):
            settings.append(
                (f"length_scale{suffix}" + f"_{axis.variable.name}" * (len(axes) > 1), scale)
            )
    return [name for name, setting in settings if _is_free(setting)]


def _penalty(prior: Any, positions: Any) -> Any:
    roughness = prior.conditional.roughness[0]
    shapes = np.array([g.shape for g in prior.gammas]) + np.count_nonzero(roughness) / 2
    rates = np.array([g.rate for g in prior.gammas]) + (positions**2 @ roughness)[:, None] / 2
    constants = [g.shape * log(g.rate) - lgamma(g.shape) for g in prior.gammas]
    terms = np.add(constants, list(map(lgamma, shapes))) - shapes * np.log(rates)
    weights = np.exp(terms - terms.max(axis=1, keepdims=True))
    return (weights * shapes / rates).sum(axis=1) / weights.sum(axis=1)


def _unpacked(layout: Any, positions: Any) -> tuple[Any, Any, Any, Any]:
    k, ndim, draws = layout.components, layout.ndim, len(positions)
    ends = np.cumsum([k - 1, k * ndim * (ndim + 1) // 2, k * ndim])
    logits, coefficients, log_sd, log_rate = np.split(positions, ends, axis=1)
    logits = np.column_stack([np.zeros(draws), logits])
    return (
        logits - np.logaddexp.reduce(logits, axis=1, keepdims=True),
        coefficients.reshape(draws, k, -1),
        log_sd.reshape(draws, k, -1).clip(-100, 100),
        log_rate.clip(-200, 200),
    )


def _bells(layout: Any, positions: Any) -> Any:
    log_weights, coefficients, log_sd, _ = _unpacked(layout, positions)
    whitening = np.tile(np.eye(layout.ndim, layout.ndim + 1, 1), (*log_weights.shape, 1, 1))
    whitening[..., *np.tril_indices(layout.ndim)] = -coefficients
    whitening *= np.exp(-log_sd)[..., None]
    return np.dstack([log_weights - log_sd.sum(axis=-1), whitening.reshape(*log_weights.shape, -1)])


def _embedding(fit: Any) -> Form:
    solution, state = fit.solution, fit.solution.state
    variables = [_labelled(k, v.values, "draw", *v.dims) for k, v in solution.draws["pairs"]]
    if not variables:
        members = fit.problem.covariance.hyperparameters.members
        variables = _scalars([m.name for m in members if _is_free(m.setting)], state.hyper[None])
        variables.append(_labelled("latent", state.latent[None], "draw", "row", "component"))
    options = _picked(fit.recipe, "model method seed n_components init n_inducing")
    return {
        "observations": fit.recipe.matrix,
        "specification": {"verb": "embed", "input": "data"} | options,
        "model": _picked(fit, "method start")
        | _picked(state, "latent hyper objective")
        | _picked(solution, "latent_sd")
        | _picked(solution.mapping, "anchors whitening weights spreads groups"),
        "draws": _draws(variables, len(variables[0]["values"]), solution),
        "diagnosis": fit.diagnosis,
    }


def _scaling(fit: Any) -> Form:
    count, n_components = fit.spectrum.vectors.shape
    names = getattr(fit, "names", None) or [f"y{j}" for j in range(count)]
    return {
        "observations": {"kind": "table", "values": np.empty((0, count)), "columns": names},
        "specification": {
            "verb": "embed",
            "input": "distance" if fit.proximities.distances else "similarity",
            "model": {"name": "GPLVM", "options": {}},
            "method": "auto",
            "seed": 0,
            "n_components": n_components,
            "init": "auto",
            "n_inducing": 100,
        },
        "model": _picked(fit.proximities, "means")
        | _picked(fit.spectrum, "eigenvectors=vectors eigenvalues=values noise"),
        "draws": _draws([], 1, SimpleNamespace(chains=None, statistics={"pairs": []})),
        "diagnosis": fit.diagnosis,
    }
