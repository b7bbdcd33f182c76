"""Response distributions and their links (Sangalli, section 6.2)."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.special import expit, logit, xlogy

from fcpca.errors import InputError, listing

Function = Callable[[np.ndarray], np.ndarray]
TINY = 1e-12


@dataclass(frozen=True)
class Link:
    of_mean: Function
    mean: Function  # NaN where the predictor has none
    slope: Function  # dμ/dη, as a function of μ


@dataclass(frozen=True)
class Distribution:
    links: tuple[str, ...]  # the default first
    variance: Function
    deviance: Callable[[np.ndarray, np.ndarray], np.ndarray]
    allows: Function
    range: str
    has_scale: bool


LINKS = {
    "identity": Link(lambda mu: mu, lambda eta: eta, np.ones_like),
    "logit": Link(logit, lambda eta: np.clip(expit(eta), TINY, 1 - TINY), lambda mu: mu * (1 - mu)),
    "log": Link(np.log, lambda eta: np.exp(np.clip(eta, -300, 300)), lambda mu: mu),
    "inverse": Link(
        np.reciprocal, lambda eta: 1 / np.where(eta > 0, eta, np.nan), lambda mu: -(mu**2)
    ),
}
DISTRIBUTIONS = {
    "gaussian": Distribution(
        ("identity",), np.ones_like, lambda y, mu: (y - mu) ** 2, np.isfinite, "finite", True
    ),
    "binomial": Distribution(
        ("logit",),
        lambda mu: mu * (1 - mu),
        lambda y, mu: 2 * (xlogy(y, y / mu) + xlogy(1 - y, (1 - y) / (1 - mu))),
        lambda y: (y >= 0) & (y <= 1),
        "between 0 and 1",
        False,
    ),
    "poisson": Distribution(
        ("log",),
        lambda mu: mu,
        lambda y, mu: 2 * (xlogy(y, y / mu) - y + mu),
        lambda y: y >= 0,
        "0 or more",
        False,
    ),
    "gamma": Distribution(
        ("log", "inverse"),
        np.square,
        lambda y, mu: 2 * (y / mu - 1 - np.log(y / mu)),
        lambda y: y > 0,
        "above 0",
        True,
    ),
}


@dataclass(frozen=True)
class Family:
    name: str
    link_name: str

    @classmethod
    def named(cls, name: str, link: str | None) -> "Family":
        if name not in DISTRIBUTIONS:
            raise InputError(f"family must be one of {listing(DISTRIBUTIONS)}, not {name!r}.")
        links = DISTRIBUTIONS[name].links
        if link not in (None, *links):
            raise InputError(
                f"The {name} family takes the link {' or '.join(links)}, not {link!r}."
            )
        return cls(name, link or links[0])

    @property
    def distribution(self) -> Distribution:
        return DISTRIBUTIONS[self.name]

    @property
    def link(self) -> Link:
        return LINKS[self.link_name]

    @property
    def is_gaussian(self) -> bool:
        return self.name == "gaussian"

    def check(self, responses: np.ndarray) -> None:
        outside = responses[~self.distribution.allows(responses)]
        if len(outside):
            raise InputError(
                f"The {self.name} family needs values {self.distribution.range}, and "
                f"{len(outside)} are outside that range, such as {outside[0]:g}. Correct them, or "
                "choose another family."
            )
        with np.errstate(divide="ignore"):
            if not np.isfinite(self.link.of_mean(responses.mean())):
                raise InputError(
                    f"Every value is {responses[0]:g}, so a {self.name} fit cannot converge."
                )

    def working(
        self, responses: np.ndarray, predictor: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """The responses and weights of one step of iteratively reweighted least squares."""
        mean = self.link.mean(predictor)
        slope = self.link.slope(mean)
        return predictor + (responses - mean) / slope, slope**2 / self.distribution.variance(mean)
