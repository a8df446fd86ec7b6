"""The classes that a saved file may name. Nothing else is ever built from one.

Their names and fields are the file format. A class may move between modules, and may gain a field
that has a default. Any other change needs a new version and an entry in `netcdf.MIGRATIONS`.
"""

from importlib import import_module

BY_MODULE = {
    "data.grid": "Grid",
    "data.links": "Link",
    "data.matrix": "Matrix",
    "data.mesh": "Axis Mesh Warp",
    "data.observations": "Observations Variable",
    "diagnostics.diagnosis": "Diagnosis",
    "fitting.embedding": "EmbeddingFit EmbeddingRecipe",
    "fitting.fit": "Fit Located Part",
    "fitting.location_scale": "LocationScale Shifted",
    "fitting.recipe": "Recipe",
    "fitting.scaling": "ScalingFit",
    "fitting.trend": "Curve Surface",
    "inference.evidence": "Slice",
    "inference.langevin": "Langevin",
    "inference.laplace": "Laplace",
    "inference.latent.state": "Solution State",
    "inference.method": "Draws",
    "inference.nuts": "NUTS",
    "models.average": "Average Pool",
    "models.bases": "MatrixBasis TensorBasis",
    "models.bernoulli": "Bernoulli BetaBinomial",
    "models.coefficient_priors": "FixedPrior",
    "models.gaussian": "Gaussian NormalWishart",
    "models.gaussian_mixture": "GaussianMixture",
    "models.gp_priors": "FullRankPrior Process SpectralPrior",
    "models.gplvm": "GPLVM",
    "models.grid_target": "GridTarget",
    "models.histogram": "DirichletBins Histogram",
    "models.hyperparameters": "Hyperparameter Hyperparameters",
    "models.kde": "Bootstrap KDE",
    "models.kernels": (
        "Bias Exponential Linear MLP Matern32 Matern52 RationalQuadratic SquaredExponential Sum "
        "White"
    ),
    "models.latent.covariance": "Covariance Evaluated Piece",
    "models.latent.eigen": "Proximities Spectrum",
    "models.latent.forms": "Arcsine Inner Radial",
    "models.latent.mapping": "Mapping",
    "models.latent.problem": "Problem",
    "models.likelihood": "Likelihood",
    "models.log_polynomial": "LogPolynomial",
    "models.logistic_gp": "LogisticGP ReducedRankTarget",
    "models.logspline": "Logspline LogsplineTarget",
    "models.mixtures.density": "MixtureDensity RowLikelihood",
    "models.mixtures.layout": "Layout",
    "models.mixtures.sites": "Sites",
    "models.mixtures.target": "MixtureTarget",
    "models.newton": "Mode",
    "models.posteriors.coin": "Coins",
    "models.posteriors.components": "Components",
    "models.posteriors.conditional": "Sliced",
    "models.posteriors.grid": "CellMasses GridPosterior",
    "models.posteriors.kernel_sums": "KernelSums",
    "models.posteriors.normals": "NormalMixtures",
    "models.posteriors.pooled": "Pooled",
    "models.posteriors.steps": "Steps",
    "models.priors": "Gamma GammaMixture HalfT LogNormal",
    "models.pspline": "DifferencePrior IntegratedPrior PSpline PSplineTarget",
    "models.smoothing_kernels": "Smoother",
    "models.spectral": "Circle SineBasis Sines",
    "models.target": "Named",
}
RECORDS: dict[str, type] = {
    name: getattr(import_module(f"credens.{module}"), name)
    for module, names in BY_MODULE.items()
    for name in names.split()
}
