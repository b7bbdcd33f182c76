"""Finding a comparison's independent units (Winkler et al., 2014 and 2015)."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from fcpca.errors import InputError, listing, warn
from fcpca.models.groups.labels import centred, changes, mean_matrix, numbered, pairs, row_numbers
from fcpca.models.groups.procedure import Kind, Part

FEWEST_CLUSTERS = 6  # the signs of five give no two-sided p-value below 0.0625
FEWEST_IN_SERIES = 12
STRETCHES = 12  # a series is cut into this many, which are long against what is left of its memory
WITHIN_SHARE = 0.1  # of a variable's variance: below it, people's differences say more than changes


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
    # (n, r): what is tested, if it is no one group or trait. `variable` then only tells rows apart.
    columns: np.ndarray | None = None
    column_names: tuple[str, ...] = ()
    is_stated: bool = False  # whether it is a term or contrast of the user's model
    # Whether people's changes are compared, so that people with as many rows can swap them all.
    swaps_people: bool = False
    tests_mean: bool = False  # whether the constant itself is tested
    baseline: sparse.csr_array | None = None  # (n, units): makes each observation's first visit

    def __len__(self) -> int:
        return len(self.variable)

    @property
    def tested(self) -> np.ndarray:
        """(n, r): the trait, or an indicator of each group but the first."""
        if self.columns is not None:
            return self.columns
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
            variable=_averaged(means, self.variable) if is_mixed else self.variable[first],
            nuisance=_averaged(means, self.nuisance),
            owners=numbered(self.owners[first]),
            clusters=numbered(self.clusters[first]),
            is_averaged=self.is_averaged or bool(is_mixed),
            columns=None if self.columns is None else _averaged(means, self.columns),
            baseline=None if self.baseline is None else sparse.csr_array(means @ self.baseline),
        )

    def of_all(self, selection: sparse.csr_array) -> "Design":
        """As a design of more units, from which the (these, all) matrix selects its own."""
        baseline = None if self.baseline is None else self.baseline @ selection
        return replace(self, averaging=self.averaging @ selection, baseline=baseline)

    def adjusted_for(self, *covariates: np.ndarray) -> "Design":
        """With (n,) or (n, q) further nuisance."""
        return replace(self, nuisance=np.column_stack([self.nuisance, *covariates]))


def _averaged(means: sparse.csr_array, values: np.ndarray) -> np.ndarray:
    """A column whose means differ only by rounding is made constant, lest that be modelled."""
    found = means @ values
    return np.where(np.ptp(found, axis=0) > 1e-12 * np.abs(values).max(axis=0), found, found[0])


def find_design(
    variable: np.ndarray,
    is_trait: bool,
    nuisance: np.ndarray,
    of: Nesting,
    reference: str | None = None,
    part: Part | None = None,
    name: str = "The variable",
) -> Design:
    """The design for (units,) group labels or values of a trait, and (units, q) covariates.

    The group labelled `reference` comes first. `part` says which of its differences to test.
    """
    levels, codes = levels_of(variable, reference)
    if len(levels) < 2:
        raise InputError(
            "The trait is constant, so it cannot be tested."
            if is_trait
            else "There is only one group."
        )
    units = replace(
        design_of_units(of, nuisance),
        variable=variable.astype(float) if is_trait else codes,
        labels=() if is_trait else tuple(map(str, levels)),
    )
    if units.owners.any():
        records = _by_record(units, of)
        design = arranged(records, part or choose_part(records, name))
    else:
        design = of_one_person(units, of)
    require_groups(design.variable, design.labels)
    return design


def require_groups(numbers: np.ndarray, labels: tuple[str, ...]) -> None:
    """Raise if some group has just one of the (n,) observations."""
    if labels and (sizes := np.bincount(numbers)).min() < 2:
        raise InputError(
            f"A group of one cannot be compared: {listing(np.array(labels)[sizes < 2])}. Merge or "
            "drop it; or, if the values are measurements, give them as a trait."
        )


def differences(labels: tuple[str, ...]) -> tuple[str, ...]:
    """The names of each later group less the first."""
    return tuple(f"{label} − {labels[0]}" for label in labels[1:])


def levels_of(labels: np.ndarray, reference: str | None) -> tuple[np.ndarray, np.ndarray]:
    """The distinct labels, sorted but for the `reference` first, and each row's number in them."""
    levels, codes = np.unique(labels, return_inverse=True)
    if reference is None:
        return levels, codes
    order = np.argsort(levels != reference, kind="stable")
    return levels[order], np.argsort(order)[codes]


def design_of_units(of: Nesting, nuisance: np.ndarray) -> Design:
    """An observation for each unit, with its person and family, and nothing yet to test."""
    people = np.unique(of.people, return_inverse=True)[1]
    clusters, noun = people, "people"
    if of.families is not None and people.any():
        if (torn := changes(numbered(of.families), people)).any():
            raise InputError(
                f"A person must be in one block, unlike {listing(np.unique(of.people[torn]))}."
            )
        if len(np.unique(of.families)) < len(np.unique(of.people)):
            clusters, noun = numbered(of.families), "blocks"
    averaging, nothing = sparse.eye_array(len(people), format="csr"), np.zeros(len(people))
    return Design("between", averaging, nothing, (), nuisance, people, clusters, noun)


def design_of_mean(of: Nesting) -> Design:
    """That of the mean over people, against zero."""
    units = design_of_units(of, np.empty((len(of.people), 0)))
    people = units.merged(units.owners)
    constant = np.ones((len(people), 1))
    return _flipped(replace(people, kind="clustered", columns=constant, tests_mean=True))


def choose_part(design: Design, name: str) -> Part | None:
    """Which differences to test, where the user has not said. It warns if there are both kinds.

    Either test is valid for its own question, so this decides only what is asked. None stands for
    groups outside a model whose changes can't answer alone: all observations are then compared.
    """
    changing = len(np.unique(design.owners[changes(design.variable, design.owners)]))
    if not changing:
        return "between"
    cells = design.merged(pairs(design.owners, design.variable))
    means = cells.tested - centred(cells.tested, cells.owners)
    if np.ptp(means, axis=0).max() <= 1e-9 * np.ptp(cells.tested):
        return "within"

    part: Part | None = None if design.labels and not design.is_stated else "between"
    if _is_within(design, changing):
        part = "within"
    tested = {
        "within": f"Its changes within {changing} people are tested",
        "between": "The people's means are tested",
        None: "Both kinds of difference are tested together",
    }[part]
    warn(
        f"{name} differs both between people and within them. {tested}. If that is not your "
        "question, set design: {COLUMN: between} or {COLUMN: within}."
    )
    return part


def arranged(records: Design, part: Part | None) -> Design:
    """The test of one part: of the people's means, or of the changes about those means."""
    is_changing = changes(records.variable, records.owners).any()
    if part == "within":
        if not is_changing:
            raise InputError("It changes within nobody, so its design cannot be within.")
        return _flipped(replace(records, kind="within"))
    if part is None:
        return _flipped(replace(records, kind="clustered"))
    if is_changing and records.labels:  # a person is then in each group for a share of the time
        names = differences(records.labels)
        records = replace(records, columns=records.tested, column_names=names, labels=())
    people = records.merged(records.owners)
    return people if people.noun == "people" else _flipped(replace(people, kind="clustered"))


def of_one_person(units: Design, of: Nesting) -> Design:
    """Sessions or runs stand for people if the variable changes within them. Else it's a series."""
    for noun, occasions in (("sessions", of.sessions), ("runs", of.runs)):
        if occasions is None:
            continue
        own = replace(units, owners=numbered(occasions), clusters=numbered(occasions), noun=noun)
        records = replace(_by_record(own, of), kind="within")
        if not changes(own.variable, own.owners).any():
            return _series(records.merged(records.owners))
        if records.n_clusters >= FEWEST_CLUSTERS and _is_within(records, records.n_clusters):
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


def _is_within(design: Design, changing: int) -> bool:
    """Whether the changes of so many owners can answer the question, and hold enough of it."""
    tested = design.tested - design.tested.mean(axis=0)
    within = centred(tested, design.owners)
    if design.labels and np.linalg.matrix_rank(within, tol=1e-8) < within.shape[1]:
        return False
    # If all have one value in common, as a first visit, they differ only by who came back.
    distinct = np.unique(np.column_stack([design.variable, design.owners]), axis=0)
    if np.unique(distinct[:, 0], return_counts=True)[1].max() == design.owners.max() + 1:
        return True
    is_common = changing >= (design.owners.max() + 1) / 2
    if design.labels and is_common:
        return True
    nuisance = design.nuisance - design.nuisance.mean(axis=0)
    left = tested - nuisance @ np.linalg.lstsq(nuisance, tested)[0]
    has_share = np.sum(centred(left, design.owners) ** 2) >= WITHIN_SHARE * np.sum(left**2)
    return bool(has_share) and (is_common or changing >= FEWEST_CLUSTERS)


def _flipped(design: Design) -> Design:
    """With one observation for each owner and group; withheld if the clusters are too few."""
    if design.labels and not design.is_stated:
        cells = pairs(design.owners, design.variable)
        if design.kind == "within":
            # Those who stay in one group show what the covariates do, as controls do for a visit.
            stays = ~np.isin(design.owners, design.owners[changes(design.variable, design.owners)])
            cells = pairs(cells, row_numbers(design.nuisance * stays[:, None]))
        design = _against_stayers(design.merged(cells))
    count = design.n_clusters
    is_paired = design.kind == "within" and design.averaging.nnz <= 2 * count
    if count >= FEWEST_CLUSTERS or is_paired:
        return design
    reason = (
        f"the independent units are {design.noun}, and {count} are too few: a test needs "
        f"{FEWEST_CLUSTERS}, since the sessions, runs or members of one are not exchangeable"
    )
    if design.noun == "people":
        reason += ". Compare each person's series on its own"
    return replace(design, withheld=reason)


def _against_stayers(design: Design) -> Design:
    """If a covariate, such as the visit, goes with the change, only the others tell the two apart.

    People's changes are then compared, as in an interaction, so their rows are put in one order.
    """
    changers = np.isin(design.owners, design.owners[changes(design.variable, design.owners)])
    if design.kind != "within" or changers.all() or not design.nuisance.size:
        return design
    tested, nuisance = (centred(own, design.owners) for own in (design.tested, design.nuisance))
    visits = nuisance @ np.linalg.lstsq(nuisance[changers], tested[changers])[0]
    if np.sum(visits[changers] ** 2) < np.sum(tested**2) / 2:
        return design
    in_order = design.merged(row_numbers(np.column_stack([design.owners, visits, design.variable])))
    return replace(in_order, swaps_people=True)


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
