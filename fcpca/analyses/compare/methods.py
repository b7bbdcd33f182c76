"""The methods paragraph of `fcpca compare`, from the records of the tests that ran."""

from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path

from fcpca.analyses.compare.records import Comparison, NodeRecord
from fcpca.analyses.compare.settings import CompareSettings
from fcpca.errors import in_words
from fcpca.models.groups.procedure import Procedure, Scheme


def methods(
    settings: CompareSettings,
    found: Comparison,
    nodes: list[NodeRecord],
    atlas: Sequence[Path] = (),
) -> list[str]:
    """The paragraph's sentences."""
    sentences = []
    for name, traits in (settings.composites or {}).items():
        sentences.append(
            f"The traits {in_words(traits)} were standardised, and the principal components that "
            f"held 90% of their variance were tested as {name}."
        )
    if found.tests:
        sentences += [_opening(settings, found), *_by_variable(found, settings.permutations)]
    for schemes, names in _node_schemes(nodes).items():
        sentences.append(
            f"For {in_words(list(names))}, the maps were also tested at every node that all units "
            "had, with the same model and sandwich statistic. It was enhanced along the mesh's "
            "edges (threshold-free cluster enhancement, E = 0.5, H = 2; Smith and Nichols, 2009), "
            "and the two-sided family-wise error over the nodes was controlled by its maximum in "
            f"{_drawn(schemes, settings.permutations)}."
        )
    if atlas and any(test.clusters for record in nodes for test in record.tests):
        files = in_words([path.name for path in atlas])
        sentences.append(f"Clusters were named by the regions of {files} at their nodes.")
    if found.prediction:
        sentences.append(
            f"Traits were predicted by LASSO in {settings.splits} random 80:20 splits of the "
            f"{'blocks' if settings.blocks else 'people'}, tuned on the training part."
        )
    if found.identification:
        sentences.append(
            "Identification accuracy was that of each repeated unit's nearest neighbour."
        )
    return sentences


def _opening(settings: CompareSettings, found: Comparison) -> str:
    categories = found.details[0].categories
    names = [name + " (as categories)" * (name in categories) for name in settings.covariates or []]
    text = "Component scores were related to each variable"
    text += f", adjusting for {in_words(names)}" if names else ""
    text += " (Consagra et al., 2024)."
    references = {row.variable: row.reference for row in found.effects if row.reference}
    for name in filter(settings.reference_of, references):
        text += f" For {name}, the reference was {references[name]}."
    if any(detail.procedure.components for detail in found.details):
        text += (
            " Each component was tested by a statistic with sandwich errors, which allow unequal "
            "variances, against rearrangements of the residuals (Winkler et al., 2014; Winkler et "
            "al., 2015), with Holm's correction across components (Holm, 1979)."
        )
    if len({test.variable for test in found.tests if test.q_value <= 1}) > 1:
        text += " The false discovery rate of the overall tests was controlled across variables "
        text += "(Benjamini and Hochberg, 1995)."
    return text


def _by_variable(found: Comparison, count: int) -> list[str]:
    """One description for all the variables, and all the sets of scores, that share it."""
    shared: dict[str, list[tuple[str, str]]] = defaultdict(list)
    for test, detail in zip(found.tests, found.details, strict=True):
        shared[_describe(detail.procedure, count)].append((test.scores, test.variable))
    sentences, sources = [], {test.scores for test in found.tests}
    for text, tests in shared.items():
        is_everywhere = len(tests) == len(sources) * len({variable for _, variable in tests})
        names = [name if is_everywhere else f"{name} in {source}" for source, name in tests]
        sentences.append(f"For {in_words(list(dict.fromkeys(names)))}, {text}")
    return sentences


def _describe(done: Procedure, count: int) -> str:
    if not done.components:
        return f"no test was run, because {done.withheld}."
    units = f"{done.count:,} {done.noun}"
    text = {
        "between": f"the {units} were the independent units, each with the mean of their scores",
        "within": f"changes within {'people' if done.noun == 'blocks' else done.noun} were tested,"
        f" with each one's own mean removed, and the {units} were the independent units",
        "clustered": f"the {units} were the independent units, and the observations of each kept "
        "together",
        "serial": "the one person's series was freed of a linear drift and whitened by a model of "
        f"the variable as AR(1) plus white noise, and {units} were the independent units",
    }[done.kind]
    if done.is_averaged:
        text += "; the trait differed far more between people than within them, and was averaged"
    text += f". Components were tested by {_drawn(done.components, count)}. "
    if done.kind == "serial":
        return text + "The overall p-value is the smallest of their adjusted ones."
    if not done.overall:
        return text + f"No overall test was run, because {done.withheld}."
    return text + _describe_overall(done, count)


def _describe_overall(done: Procedure, count: int) -> str:
    compared = "the groups"
    if ends := done.ends:
        own = " within each of them" if done.kind == "within" else ""
        ties = ", with tied values kept together" if ends.has_ties else ""
        compared = f"the trait's {ends.bottom:,} lowest and {ends.top:,} highest values{own}{ties},"
    kernel = "Nyström's approximation of a" if done.is_approximate else "a"
    text = (
        f"The overall test compared {compared} by the maximum mean discrepancy with {kernel} "
        f"Gaussian kernel (Gretton et al., 2012), in {_drawn(done.overall, count)}."
    )
    if done.units_kept:
        text += (
            " Since the number of units differed with the variable, it used only the first "
            f"{done.units_kept} of each observation."
        )
    return text


def _drawn(schemes: Sequence[Scheme], count: int) -> str:
    text = " and ".join(f"{count:,} {scheme}" for scheme in schemes)
    return text + ", of which the larger p-value counts" * (len(schemes) > 1)


def _node_schemes(nodes: list[NodeRecord]) -> dict[tuple[Scheme, ...], dict[str, None]]:
    names: dict[tuple[Scheme, ...], dict[str, None]] = defaultdict(dict)
    for test in (test for record in nodes for test in record.tests if test.schemes):
        names[test.schemes][test.variable] = None
    return names
