"""A plain report: a headline, then sections of text, tables and line charts."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field

import pandas as pd
from matplotlib.figure import Figure

from reports.page import template
from reports.style import Picture, image_bytes, log_scale, styled
from reports.tables import table_files

_DASHES = ("-", "--", "-.", ":")


@dataclass(frozen=True)
class Chart:
    """Each further column of `data` against its first. `name` is that of its files."""

    name: str
    caption: str
    data: pd.DataFrame
    y_label: str
    logarithmic: bool = False

    def image(self, form: str) -> bytes:
        with styled():
            figure = Figure(figsize=(4.2, 2.9), layout="constrained")
            axes, (x, *series) = figure.add_subplot(), self.data.columns
            for index, name in enumerate(series):
                axes.plot(self.data[x], self.data[name], _DASHES[index % len(_DASHES)], label=name)
            if self.logarithmic:
                log_scale(axes, "y")
            axes.set(xlabel=x, ylabel=self.y_label)
            axes.legend()
            return image_bytes(figure, form)


@dataclass(frozen=True)
class Section:
    """`tables` are keyed by the name of their files."""

    title: str
    text: str = ""
    tables: Mapping[str, pd.DataFrame] = field(default_factory=dict)
    charts: Sequence[Chart] = ()


@dataclass(frozen=True)
class Sheet:
    """`verdict` gives the headline its colour."""

    title: str
    verdict: str
    headline: str
    summary: str
    sections: Sequence[Section]

    def files(self, exports: Collection[str]) -> dict[str, str | bytes]:
        """report.html, the data of each table and chart as CSV, and the `exports`: markdown, latex or pdf."""
        charts = [chart for section in self.sections for chart in section.charts]
        pictures = {chart.name: Picture.of_svg(chart.image("svg"), chart.caption) for chart in charts}
        files: dict[str, str | bytes] = {"report.html": template("sheet.html").render(sheet=self, pictures=pictures)}
        for section in self.sections:
            for name, frame in section.tables.items():
                files |= table_files(name, frame, exports)
        for chart in charts:
            files |= table_files(chart.name, chart.data, ())
            if "pdf" in exports:
                files[f"{chart.name}.pdf"] = chart.image("pdf")
        return files
