"""The options of the default conditional density."""

from dataclasses import dataclass

from credens.data.arrays import require_choice, require_count
from credens.data.observations import Observations
from credens.models.model import ModelOptions, Record
from credens.models.regression.bound import BoundRegression


@dataclass(frozen=True, kw_only=True)
class DensityRegression(ModelOptions):
    """Gaussian processes for the response's location and scale, and a logistic GP for its errors.

    Each covariate has an effect of its own, and all act together through a length-scale each, so
    that irrelevant ones fade out. The shape of the errors changes with up to three of them, where
    the evidence calls for it. With M inducing rows, each row costs M².

    Parameters
    ----------
    n_inducing
        The most rows on which the location is expanded. A fit takes as many as its detail needs,
        and its summary says if that was more. What they leave unresolved widens the bands.
    transform
        Whether the evidence may choose a power of the response to model, such as its logarithm.
    progressbar
        Whether a long fit shows its progress in a terminal or a notebook.

    Examples
    --------
    >>> import credens as cr
    >>> data = cr.datasets.load("faithful")
    >>> model = cr.DensityRegression(transform=False)
    >>> fit = cr.conditional_density(data["waiting"], given=data["eruptions"], model=model)
    >>> round(fit.ppf(0.5, 4.5).item(), -1)
    80.0
    """

    n_inducing: int = 2000
    transform: bool = True
    progressbar: bool = True

    methods = ("laplace", "nuts")
    honours = ("bounds", "censored", "atoms", "given")
    refits = False

    def __post_init__(self) -> None:
        require_count("n_inducing", self.n_inducing, 10)
        require_choice("transform", self.transform, (True, False))
        require_choice("progressbar", self.progressbar, (True, False))

    def require_suited(self, observations: Observations) -> None:
        if not observations.n_given:
            raise ValueError("DensityRegression needs covariates. Use cr.conditional_density.")
        if observations.variables[-1].periodic or observations.windows is not None:
            raise ValueError(
                "DensityRegression has no form for a periodic response, or for limits that vary by "
                "row. Fit each group with cr.density, or pass model=cr.LogisticGP()."
            )

    def _sees(self, observations: Observations) -> Observations:
        return observations

    def _restore(self, observations: Observations, record: Record) -> BoundRegression:
        return BoundRegression.restored(observations, record)
