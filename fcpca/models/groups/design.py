"""Finding a comparison's independent units (Winkler et al., 2014 and 2015)."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from fcpca.errors import InputError, listing
from fcpca.models.groups.labels import centred, changes, mean_matrix, numbered, pairs
from fcpca.models.groups.procedure import Kind

FEWEST_CLUSTERS = 6  # the signs of five give no two-sided p-value below 0.0625
FEWEST_IN_SERIES = 12
STRETCHES = 12  # a series is cut into this many, which are long against what is left of its memory
WITHIN_SHARE = 0.1  # of a trait's variance: below it, people's differences say more than changes


@dataclass(frozen=True)
class Nesting:
    """What the units belong to, as (units,) labels. One person's units are in order of time."""

    people: np.ndarray
    records: np.ndarray | None = None  # rows of a table: the units of one are averaged
    families: np.ndarray | None = None
    sessions: np.ndarray | None = None
    runs: np.ndarray | None = None
    overlapping: bool = False  # whether a run's units are windows that share frames

    def among(self, kept: np.ndarray) -> "Nesting":
        """Just the units in the (units,) mask."""
        labels = {name: own[kept] for name, own in vars(self).items() if np.ndim(own)}
        return replace(self, **labels)


@dataclass(frozen=True)
class Design:
    """The observations of one comparison, and which of them are independent.

    between
        Each observation is one person, independent of the others.
    within
        The variable changes within each of the `owners`, whose own mean is removed.
    clustered
        The observations of a family, or of a person, depend on one another.
    serial
        One person's observations in order of time.
    """

    kind: Kind
    averaging: sparse.csr_array  # (n, units): makes the observations
    variable: np.ndarray  # (n,): a trait, or the numbers of `labels`
    labels: tuple[str, ...]  # of the groups; none for a trait
    nuisance: np.ndarray  # (n, q)
    owners: np.ndarray  # (n,) numbers: each observation's person, or one person's session or run
    clusters: np.ndarray  # (n,) numbers: the independent units
    noun: str  # what those are, in the plural
    is_averaged: bool = False  # a trait changed a little within people, and their means stand in
    withheld: str = ""  # why no test is valid

    def __len__(self) -> int:
        return len(self.variable)

    @property
    def tested(self) -> np.ndarray:
        """(n, r): the trait, or an indicator of each group but the first."""
        if not self.labels:
            return self.variable[:, None]
        return (self.variable[:, None] == np.arange(1, len(self.labels))).astype(float)

    @property
    def n_clusters(self) -> int:
        """The independent units that bear on the test."""
        if self.kind != "within":
            return len(np.unique(self.clusters))
        return len(np.unique(self.clusters[changes(self.variable, self.owners)]))

    def merged(self, cells: np.ndarray) -> "Design":
        """The mean of the observations in each of the (n,) cells. Those of cell -1 are dropped."""
        kept = np.flatnonzero(cells >= 0)
        means = mean_matrix(cells[kept]) @ sparse.eye_array(len(self), format="csr")[kept]
        first = kept[np.unique(numbered(cells[kept]), return_index=True)[1]]
        is_mixed = changes(self.variable[kept], cells[kept]).any()
        return replace(
            self,
            averaging=sparse.csr_array(means @ self.averaging),
            variable=means @ self.variable if is_mixed else self.variable[first],
            nuisance=means @ self.nuisance,
            owners=numbered(self.owners[first]),
            clusters=numbered(self.clusters[first]),
            is_averaged=self.is_averaged or bool(is_mixed),
        )


def find_design(
    variable: np.ndarray,
    is_trait: bool,
    nuisance: np.ndarray,
    of: Nesting,
    reference: str | None = None,
) -> Design:
    """The design for (units,) group labels or values of a trait, and (units, q) covariates.

    The groups are in sorted order, except that the one labelled `reference` comes first.
    """
    levels, codes = np.unique(variable, return_inverse=True)
    if reference is not None:
        order = np.argsort(levels != reference, kind="stable")
        levels, codes = levels[order], np.argsort(order)[codes]
    if len(levels) < 2:
        raise InputError(
            "The trait is constant, so it cannot be tested."
            if is_trait
            else "There is only one group."
        )
    people = np.unique(of.people, return_inverse=True)[1]
    units = Design(
        kind="between",
        averaging=sparse.eye_array(len(variable), format="csr"),
        variable=variable.astype(float) if is_trait else codes,
        labels=() if is_trait else tuple(map(str, levels)),
        nuisance=nuisance,
        owners=people,
        clusters=people,
        noun="people",
    )
    design = _of_people(units, of) if people.any() else _of_one_person(units, of)
    if design.labels and (sizes := np.bincount(design.variable)).min() < 2:
        raise InputError(
            f"A group of one cannot be compared: {listing(levels[sizes < 2])}. Merge or drop it; "
            "or, if the values are measurements, give them as a trait."
        )
    return design


def _of_people(units: Design, of: Nesting) -> Design:
    if of.families is not None:
        if (torn := changes(numbered(of.families), units.owners)).any():
            raise InputError(
                f"A person must be in one block, unlike {listing(np.unique(of.people[torn]))}."
            )
        if len(np.unique(of.families)) < len(np.unique(of.people)):
            units = replace(units, clusters=numbered(of.families), noun="blocks")
    records = _by_record(units, of)
    if _is_within(records):
        return _flipped(replace(records, kind="within"))
    if records.labels and changes(records.variable, records.owners).any():
        return _flipped(replace(records, kind="clustered"))
    people = records.merged(records.owners)
    return people if units.noun == "people" else _flipped(replace(people, kind="clustered"))


def _of_one_person(units: Design, of: Nesting) -> Design:
    """Sessions or runs stand for people if the variable changes within them. Else it's a series."""
    for noun, occasions in (("sessions", of.sessions), ("runs", of.runs)):
        if occasions is None:
            continue
        own = replace(units, owners=numbered(occasions), clusters=numbered(occasions), noun=noun)
        records = replace(_by_record(own, of), kind="within")
        if not changes(own.variable, own.owners).any():
            return _series(records.merged(records.owners))
        if records.n_clusters >= FEWEST_CLUSTERS and _is_within(records):
            return _flipped(records)
    series = _series(_by_record(units, of))
    if not of.overlapping:
        return series
    reason = (
        "one person's windows overlap, so they are not independent, and neither are the "
        "components found from them. Set data.window.step to the windows' length"
    )
    return replace(series, withheld=reason)


def _by_record(units: Design, of: Nesting) -> Design:
    """An observation for each owner's record. Each owner's stay in the order of their units."""
    if of.records is None:
        return units
    return units.merged(pairs(units.owners, of.records.astype(str)))


def _is_within(design: Design) -> bool:
    """Whether changes within the owners can answer the whole question, and hold enough of it."""
    changing = np.unique(design.owners[changes(design.variable, design.owners)])
    if len(changing) < (design.owners.max() + 1) / 2:
        return False
    if design.labels:
        within = centred(design.tested, design.owners)
        return bool(np.linalg.matrix_rank(within, tol=1e-8) == within.shape[1])
    trait, nuisance = (x - x.mean(axis=0) for x in (design.variable, design.nuisance))
    trait -= nuisance @ np.linalg.lstsq(nuisance, trait)[0]
    return bool(np.sum(centred(trait, design.owners) ** 2) >= WITHIN_SHARE * np.sum(trait**2))


def _flipped(design: Design) -> Design:
    """With one observation for each owner and group; withheld if the clusters are too few."""
    if design.labels:
        design = design.merged(pairs(design.owners, design.variable))
    count = design.n_clusters
    is_paired = design.kind == "within" and design.averaging.shape[1] <= 2 * count
    if count >= FEWEST_CLUSTERS or is_paired:
        return design
    reason = (
        f"the independent units are {design.noun}, and {count} are too few: a test needs "
        f"{FEWEST_CLUSTERS}, since the sessions, runs or members of one are not exchangeable"
    )
    if design.noun == "people":
        reason += ". Compare each person's series on its own"
    return replace(design, withheld=reason)


def _series(design: Design) -> Design:
    n = len(design)
    design = replace(
        design,
        kind="serial",
        owners=np.zeros(n, dtype=int),
        clusters=np.arange(n) * min(n, STRETCHES) // n,
        noun="stretches of time",
    )
    if n < FEWEST_IN_SERIES:
        reason = (
            f"one person's {n} observations are too few to allow for their serial "
            f"dependence, which takes {FEWEST_IN_SERIES}"
        )
        return replace(design, withheld=reason)
    return design
