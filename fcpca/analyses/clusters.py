"""Tables of a map's significant clusters, and of the regions in which they lie."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from fcpca import domains, io, report
from fcpca.records import Record

if TYPE_CHECKING:
    from fcpca.models.clusters import Cluster

MOST_REGIONS = 5  # that a cluster's row lists
MOST_SHOWN = 20  # clusters in a report

Row = dict[str, str | int | float | None]


class ClusterTable(Record):
    """One map's clusters, the largest first."""

    labels: dict[str, str]  # the first cells of its rows, which tell whose they are
    rows: list[Row]
    peaks: list[Row]  # each cluster's local ones, the highest first
    peak_columns: list[str]
    by_region: list[Row] | None  # None without an atlas


def list_clusters(
    domain: domains.Domain,
    labels: dict[str, str],
    maps: Mapping[str, np.ndarray],
    alpha: float,
    regions: np.ndarray | None,
) -> ClusterTable:
    """The clusters of the (nodes,) maps `statistic` and `p_fwe`. Others are read at each peak.

    `regions` are the (nodes,) names of an atlas, if there is one.
    """
    from fcpca.models.clusters import find_clusters, local_peaks

    at_peak = dict(maps)
    statistic, p_fwe = at_peak.pop("statistic"), at_peak.pop("p_fwe")
    clusters = find_clusters(domain.mesh, statistic, p_fwe, alpha)
    structures, rows, by_region = domain.names, [], list[Row]()
    for number, cluster in enumerate(clusters, 1):
        row: Row = {"cluster": number, "nodes": cluster.nodes, "size": cluster.size}
        row |= {"peak": cluster.peak, **dict(zip("xyz", cluster.position, strict=False))}
        row |= {"structure": str(structures[cluster.peak_node]), "p_fwe": cluster.p_fwe}
        row |= {f"peak_{name}": values[cluster.peak_node] for name, values in at_peak.items()}
        if regions is not None:
            shares = _region_shares(cluster, regions)
            row["peak_region"] = str(regions[cluster.peak_node]) or None
            row["regions"] = _in_one_cell(shares) or None
            by_region += [
                {"cluster": number, "region": name, "size": share * cluster.size, "share": share}
                for name, share in shares.items()
            ]
        rows.append(row)

    columns = {"peak": statistic, **dict(zip("xyz", domain.points.T, strict=False))}
    columns |= {
        "structure": structures,
        "region": np.full(len(p_fwe), "") if regions is None else regions,
    }
    columns |= {"p_fwe": p_fwe, **at_peak}
    peaks = [
        {"cluster": number} | {name: _cell(values[node]) for name, values in columns.items()}
        for number, nodes in enumerate(local_peaks(domain.mesh, statistic, clusters), 1)
        for node in nodes
    ]
    return ClusterTable(
        labels=labels,
        rows=rows,
        peaks=peaks,
        peak_columns=["cluster", *columns],
        by_region=None if regions is None else by_region,
    )


def _cell(value: str | float) -> str | float | None:
    return (str(value) or None) if isinstance(value, str) else float(value)


def write_clusters(folder: Path, tables: Sequence[ClusterTable], columns: str) -> None:
    """clusters.tsv with these `columns`, peaks.tsv, and with an atlas regions.tsv.

    Columns that an analysis has gained follow its released ones, which so keep their places.
    """
    names, peaks = columns.split(), [table.labels | row for table in tables for row in table.peaks]
    io.write_table(folder / "peaks.tsv", peaks, [*tables[0].labels, *tables[0].peak_columns])
    if tables[0].by_region is not None:
        names += ["peak_region", "regions"]
        by_region = [table.labels | row for table in tables for row in table.by_region or []]
        header = [*tables[0].labels, "cluster", "region", "size", "share"]
        io.write_table(folder / "regions.tsv", by_region, header)
    names = list(dict.fromkeys([*names, "cluster"]))
    rows = [table.labels | row for table in tables for row in table.rows]
    io.write_table(folder / "clusters.tsv", [{n: row[n] for n in names} for row in rows], names)


def add_clusters(page: report.Page, table: ClusterTable) -> None:
    """The largest clusters, the regions in which each lies, and the highest peaks."""
    shown = table.rows[:MOST_SHOWN]
    page.table([{name: cell for name, cell in row.items() if name != "regions"} for row in shown])
    for row in shown:
        if regions := row.get("regions"):
            page.text(f"Cluster {row['cluster']} lies in: {regions}.")
    if len(shown) < len(table.rows):
        page.text(f"All {len(table.rows)} clusters are in clusters.tsv.")
    if len(table.peaks) > len(table.rows):
        advice = " Set report.atlas to name their regions." if table.by_region is None else ""
        page.text(f"The highest of {len(table.peaks)} local peaks, from peaks.tsv.{advice}")
        highest = sorted(table.peaks, key=lambda row: -abs(float(row["peak"] or 0)))[:MOST_SHOWN]
        hidden = "region" if table.by_region is None else None
        page.table(
            [{name: cell for name, cell in row.items() if name != hidden} for row in highest]
        )


def _region_shares(cluster: Cluster, regions: np.ndarray) -> dict[str, float]:
    """Each named region's share of the cluster's size, the largest first."""
    names, numbers = np.unique(regions[cluster.members], return_inverse=True)
    shares = np.bincount(numbers, cluster.shares)
    return {str(names[k]): shares[k] for k in np.argsort(-shares, kind="stable") if names[k]}


def _in_one_cell(shares: Mapping[str, float]) -> str:
    listed = [
        f"{name} ({share:.0%})" if share >= 0.01 else f"{name} (<1%)"
        for name, share in shares.items()
    ]
    if len(listed) > MOST_REGIONS:
        listed[MOST_REGIONS:] = [f"{len(listed) - MOST_REGIONS} more in regions.tsv"]
    return "; ".join(listed)
