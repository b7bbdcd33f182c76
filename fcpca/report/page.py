"""One self-contained HTML page, built up block by block. All text is escaped."""

import base64
import io
from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import BrokenExecutor, Future
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import partial
from importlib.resources import files
from pathlib import Path
from typing import Any

import jinja2
import matplotlib.style
import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from PIL import Image

from fcpca.report.png import png_bytes
from fcpca.report.references import cited_in
from fcpca.report.style import PAGE, Style
from fcpca.version import __version__

PRINT_DPI, SMALL_DPI = 300, 240
SCREEN_SHARE = 0.7  # of the printed size, in the page
MOST_DUE = 8  # figures that wait for a worker, and take memory meanwhile
MOST_ROWS = 500  # of a table, and of the warnings
BIBTEX = "references.bib"
MATPLOTLIB = {
    "font.size": 8,
    "axes.linewidth": 0.6,
    "axes.formatter.useoffset": False,
    # Text stays text in the vector files, and the same figure gives the same bytes.
    "pdf.fonttype": 42,
    "svg.fonttype": "none",
    "svg.hashsalt": "fcpca",
}
UNDATED = {"pdf": {"CreationDate": None}, "svg": {"Date": None}}


@dataclass(frozen=True)
class Head:
    """What stands above a page's first section."""

    study: str = ""
    is_simulated: bool = False
    read: Mapping[str, str] = field(default_factory=dict)  # what was made of the files, by title
    links: Mapping[str, str] = field(default_factory=dict)  # to the other reports, by command


@dataclass(frozen=True)
class Finding:
    """A result in a sentence or two, and perhaps a picture beside it."""

    title: str
    text: str
    is_good: bool
    draw: Callable[[], Figure] | None = None


@dataclass
class Picture:
    """A figure in base64, or why it could not be drawn. Both are empty until it is rendered."""

    image: str = ""
    failure: str = ""


@dataclass
class PageSection:
    title: str
    blocks: list[dict[str, Any]] = field(default_factory=list)


class Page:
    """Figures that are given a file name are also saved under `folder`, as PNG and as vectors.

    `submit` hands a task to another process. Without it, figures are rendered one by one.
    """

    def __init__(
        self,
        title: str,
        folder: Path,
        warnings: Sequence[str],
        style: Style | None = None,
        submit: Callable[[Callable[[], str]], Future[str]] | None = None,
    ) -> None:
        self.style = style or Style()
        self._title, self._folder, self._warnings = title, folder, list(warnings)
        self._sections: list[PageSection] = []
        self.failures: list[str] = []
        self._submit = submit
        self._due: list[tuple[Picture, Future[str]]] = []

    def section(self, title: str) -> None:
        self._sections.append(PageSection(title))

    def heading(self, text: str) -> None:
        self._add("heading", text=text)

    def text(self, text: str) -> None:
        self._add("text", text=text)

    def facts(self, facts: Mapping[str, object]) -> None:
        self._add("facts", facts={name: _shown(value) for name, value in facts.items()})

    def findings(self, findings: Sequence[Finding]) -> None:
        drawn = [own.draw and self._picture(own.draw, None, SMALL_DPI) for own in findings]
        self._add("findings", rows=list(zip(findings, drawn, strict=True)))

    def table(
        self,
        rows: Sequence[Mapping[str, object]],
        flagged: Sequence[bool] = (),
        width: str = "full",
    ) -> None:
        if rows:
            cells = [
                [(_shown(value), not isinstance(value, str)) for value in row.values()]
                for row in rows[:MOST_ROWS]
            ]
            more = _shown(len(rows) - MOST_ROWS) if len(rows) > MOST_ROWS else None
            self._add(
                "table", columns=[*rows[0]], rows=cells, flagged=[*flagged], width=width, more=more
            )

    def figure(
        self, draw: Callable[[], Figure], caption: str, file: str | None = None, width: str = "full"
    ) -> None:
        """`width` is "full", "wide" or "narrow". A figure that fails leaves a note in its place."""
        picture = self._picture(draw, file, PRINT_DPI)
        self._add("figure", picture=picture, caption=caption, width=width)

    def viewer(self, data: Mapping[str, Any]) -> None:
        self._add("viewer", data=data)

    def methods(self, paragraph: str) -> None:
        """The methods paragraph, and the references that it cites."""
        text = f"Data were analysed with fcpca {__version__}. {paragraph}"
        self.section("Methods")
        references = cited_in(text)
        self._add("methods", text=text, references=references)
        if references:
            entries = "\n".join(reference.bibtex for reference in references)
            (self._folder / BIBTEX).write_text(entries, encoding="utf-8")
            self.text(f"These are also in {BIBTEX}.")

    def write(self, head: Head | None = None) -> None:
        self._collect()
        assets = files(__package__) / "assets"
        environment = jinja2.Environment(
            autoescape=True, trim_blocks=True, undefined=jinja2.StrictUndefined
        )
        html = environment.from_string((assets / "page.html").read_text("utf-8")).render(
            title=self._title,
            head=head or Head(),
            version=__version__,
            warnings=self._warnings + self.failures,
            most_rows=MOST_ROWS,
            sections=self._sections,
            style=(assets / "page.css").read_text("utf-8"),
            script=(assets / "viewer.js").read_text("utf-8"),
        )
        (self._folder / PAGE).write_text(html, encoding="utf-8", errors="replace")

    def _picture(self, draw: Callable[[], Figure], file: str | None, dpi: int) -> Picture:
        """The figure is laid out here, and rendered and saved by a worker if there is one."""
        picture, path = Picture(), self._folder / file if file else None
        with self._noting_failure(picture), matplotlib.style.context(["default", MATPLOTLIB]):
            render = partial(_render, draw(), dpi, path, self.style.vector_format)
            if self._submit:
                self._due.append((picture, self._submit(render)))
            else:
                picture.image = render()
        self._collect(MOST_DUE)
        return picture

    def _collect(self, leave: int = 0) -> None:
        while len(self._due) > leave:
            picture, future = self._due.pop(0)
            with self._noting_failure(picture):
                picture.image = future.result()

    @contextmanager
    def _noting_failure(self, picture: Picture) -> Iterator[None]:
        try:
            yield
        except (OSError, BrokenExecutor):
            raise
        except Exception as error:
            picture.failure = f"A figure could not be drawn ({type(error).__name__}: {error})."
            self.failures.append(picture.failure)

    def _add(self, kind: str, **content: Any) -> None:
        self._sections[-1].blocks.append({"kind": kind, **content})


def _render(figure: Figure, dpi: int, path: Path | None, vector_format: str) -> str:
    """The figure for the page, in base64. At `path` it is saved too, as PNG and as vectors."""
    with matplotlib.style.context(["default", MATPLOTLIB]):
        figure.set_dpi(dpi)
        canvas = FigureCanvasAgg(figure)
        canvas.draw()
        image = Image.fromarray(np.asarray(canvas.buffer_rgba())).convert("RGB")
        if path:
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_bytes(png_bytes(np.asarray(image), dpi))
            figure.set_layout_engine("none")  # the vector file keeps this layout
            for picture in (own for ax in figure.axes for own in ax.images):
                picture.set_interpolation("none")  # embeds its pixels as they are
            vectors = path.with_suffix(f".{vector_format}")
            figure.savefig(vectors, dpi=dpi, metadata=UNDATED[vector_format])
    return _for_screen(image)


def _for_screen(image: Image.Image) -> str:
    size = round(image.width * SCREEN_SHARE), round(image.height * SCREEN_SHARE)
    buffer = io.BytesIO()
    image.resize(size, Image.Resampling.HAMMING).save(buffer, "webp", quality=85, method=0)
    return base64.b64encode(buffer.getvalue()).decode()


def _shown(value: object) -> str:
    if isinstance(value, bool | np.bool_):
        return "yes" if value else "no"
    if isinstance(value, int | np.integer):
        return f"{value:,}".replace("-", "−")
    if isinstance(value, float | np.floating):
        text = f"{value:,.0f}" if 100 <= abs(float(value)) < 1e7 else f"{value:.3g}"
        return "n/a" if np.isnan(value) else text.replace("-", "−")
    return "n/a" if value is None else str(value)
