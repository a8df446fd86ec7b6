"""Tables 2 to 5 of Lawrence (2005), and their plots."""

from typing import Any

import numpy as np
from scipy import stats
from scipy.spatial import KDTree
from sklearn.manifold import MDS
from sklearn.metrics.pairwise import rbf_kernel

import credens as cr
from case_studies.report import QUICK, Report, reporting

LINEAR, MLP = cr.GPLVM(kernel="linear"), cr.GPLVM(kernel="mlp")
PAPERS = {"method": "ivm", "init": "pca"}


def load(name: str) -> Any:
    data = cr.datasets.load(name)
    return data.sample(60, random_state=0) if QUICK else data


def errors(latent: np.ndarray, labels: Any) -> int:
    labels = np.asarray(labels)
    return int((labels[KDTree(latent).query(latent, 2)[1][:, 1]] != labels).sum())


def tabulate(
    report: Report, name: str, cases: dict[str, tuple[Any, Any]], others: dict[str, tuple[Any, Any]]
) -> None:
    """Each case has its published errors and our options; each of `others`, ours or nothing."""
    data = load(name)
    labels = data.pop("label")
    fits = {case: cr.embed(data, **options) for case, (_, options) in cases.items()}
    with report.figure(name, "Embeddings, over the precision of their maps", len(fits)) as axes:
        for ax, (case, fit) in zip(axes, fits.items(), strict=True):
            fit.plot(labels, ax=ax).set_title(case)
    rows = {
        case: (cases[case][0], errors(fit.latent, labels)) for case, fit in fits.items()
    } | others
    report.table(
        "nearest-neighbour errors",
        {case: dict(zip(("published", "ours"), row, strict=True)) for case, row in rows.items()},
    )


def small_oil(report: Report) -> None:
    report.section(
        "Table 2: 100 rows of oil flow",
        """
        The author's own sample gives PCA fewer errors than he prints. Kernel PCA is the best of a
        range of widths, as in the paper. Non-metric scaling is scikit-learn's.""",
    )
    data = load("oil_100")
    labels = data.pop("label")
    widths = (
        cr.embed(rbf_kernel(data, gamma=gamma), input="similarity")
        for gamma in np.geomspace(0.01, 10, 25)
    )
    ordinal = MDS(metric_mds=False, init="classical_mds", n_init=1, random_state=0).fit_transform(
        data
    )
    others = {
        "kernel PCA": (13, min(errors(fit.latent, labels) for fit in widths)),
        "non-metric scaling": (13, errors(ordinal, labels)),
        "Sammon's mapping": (6, "not run"),
        "GTM": (7, "not run"),
    }
    tabulate(
        report, "oil_100", {"PCA": (20, {"model": LINEAR}), "GP-LVM": (4, {"init": "pca"})}, others
    )


def larger_tables(report: Report) -> None:
    report.section(
        "Table 3: 1,000 rows of oil flow",
        """
        All start from PCA, as in the paper. Our active-set fits first briefly maximise a
        variational bound that uses every row, which is why they may do better. Each figure is of
        one seed.""",
    )
    sparse = {"ivm, RBF": PAPERS, "ivm, MLP": PAPERS | {"model": MLP}}
    cases = {
        "PCA": (162, {"model": LINEAR}),
        **{k: (n, sparse[k]) for k, n in zip(sparse, (24, 14), strict=True)},
    }
    tabulate(
        report,
        "oil_train",
        cases | {"exact": (1, {"method": "exact", "init": "pca"})},
        {"GTM": (11, "not run")},
    )
    report.section(
        "Table 4: 3,000 handwritten digits",
        """
        The published PCA has its scores scaled to unit variance, and ours does not. The
        initialisation matters more than the method: our default also tries layouts of the neighbour
        graph.""",
    )
    cases = {
        "PCA": (780, {"model": LINEAR}),
        **{k: (n, sparse[k]) for k, n in zip(sparse, (208, 202), strict=True)},
    }
    tabulate(report, "usps_0to4", cases | {"our default": ("", {})}, {"GTM": (158, "not run")})


def swiss_roll(report: Report) -> None:
    report.section(
        "Figure 7: the initialisation",
        """
        The Swiss roll, coloured by distance along it. The paper's log likelihoods are of an active
        set, so only their order compares with our bound on all rows.""",
    )
    data, rows = load("swiss_roll"), {}
    with report.figure("swiss_roll", "From PCA, and from Isomap", 2) as axes:
        for ax, (init, published) in zip(
            axes, {"pca": -534.0, "isomap": -45.19}.items(), strict=True
        ):
            fit = cr.embed(data[["x", "y", "z"]], init=init)
            fit.plot(data["u"], ax=ax).set_title(init)
            design = np.column_stack([fit.latent, np.ones(len(data))])
            order = stats.spearmanr(design @ np.linalg.lstsq(design, data["u"])[0], data["u"])
            rows[init] = {
                "published log likelihood": published,
                "our objective": f"{fit.objective:.0f}",
                "rank correlation with the truth": f"{order.statistic:.2f}",
            }
    report.table("start", rows)


def twos(report: Report) -> None:
    report.section(
        "Table 5: imputing the pixels of binary twos",
        """
        A fifth of each test image is hidden. The paper predicts an image's pixels from one latent
        point. We average over that point's posterior, which helps both likelihoods.""",
    )
    train, test = load("twos_train").to_numpy(float), load("twos_test").to_numpy(float)
    hidden = np.random.default_rng(0).random(test.shape) < 0.2
    incomplete = np.where(hidden, np.nan, test)
    fits = {
        name: cr.embed(train, model=cr.GPLVM(likelihood=name)) for name in ("bernoulli", "gaussian")
    }
    imputed = {name: fit.impute(incomplete) > 0.5 for name, fit in fits.items()} | {
        "no ink": incomplete > 0.5
    }
    published = {"bernoulli": "23.5%", "gaussian": "35.9%", "no ink": "51.5%"}
    report.table(
        "pixel errors",
        {
            name: {"published": published[name], "ours": f"{(guess != test)[hidden].mean():.1%}"}
            for name, guess in imputed.items()
        },
    )
    with report.figure("twos_latent", "The twos under each likelihood", 2) as axes:
        for ax, (name, fit) in zip(axes, fits.items(), strict=True):
            fit.plot(ax=ax).set_title(name)
    images = {"original": test, "hidden": np.nan_to_num(incomplete, nan=0.4), **imputed}
    with report.figure("twos", "Test images, and their imputed pixels", 1) as (ax,):
        tiles = [
            np.hstack(np.pad(rows[:10].reshape(-1, 8, 8).astype(float), [(0, 0), (1, 1), (1, 1)]))
            for rows in images.values()
        ]
        ax.imshow(np.vstack(tiles), "gray_r")
        ax.set(xticks=[], yticks=np.arange(len(images)) * 10 + 4.5, yticklabels=list(images))


if __name__ == "__main__":
    with reporting(__file__, "The Gaussian process latent variable model") as report:
        report.say("""
            After Lawrence (2005). An error is a row whose nearest neighbour has another label.
            Shading is darker where the map back to the data is less sure.""")
        for part in small_oil, larger_tables, swiss_roll, twos:
            part(report)
