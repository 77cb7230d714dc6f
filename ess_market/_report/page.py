"""One self-contained HTML page, with its tables as CSV and its figures as PNG beside it."""

from __future__ import annotations

import base64
from html import escape
from importlib import resources
from numbers import Integral, Real
from pathlib import Path

import pandas as pd

from ess_market._files import write_atomic
from ess_market._report.canvas import png
from ess_market._report.document import Figure, Section, Table

# A column's decimals, by what its header holds. The first match counts.
DECIMALS = (("gap (", 3), ("(EUR)", 0), ("%", 1), ("seconds", 1), ("(MW)", 1), ("", 2))


def write_report(
    folder: Path, title: str, headline: list[str], sections: dict[str, Section], synthetic: bool
) -> dict[str, pd.DataFrame]:
    """Write everything, the page last, and return the tables by name."""
    findings = [finding for section in sections.values() for finding in section.findings]
    if findings:
        frame = pd.DataFrame(
            [(f.claim, f.verdict, f.measured) for f in findings],
            columns=["the paper finds", "verdict", "measured"],
        ).set_index("the paper finds")
        caption = (
            "A ± is a 95 % interval that takes the test days as independent. It leaves out that "
            "schedules of nearly equal expected profit can differ ex post."
        )
        summary = Section("The paper's findings here", [Table("findings", caption, frame)])
        sections = {"findings": summary} | sections

    tables, body = {}, []
    for key, section in sections.items():
        body.append(f'<section id="{key}"><h2>{escape(section.title)}</h2>')
        for item in section.items:
            if isinstance(item, Table):
                tables[item.name] = item.frame
                write_atomic(folder / "tables" / f"{item.name}.csv", as_csv(item.frame))
                body.append(_table(item))
            elif isinstance(item, Figure):
                image = png(item.drawing, synthetic)
                write_atomic(folder / "figures" / f"{item.name}.png", image)
                body.append(_figure(image, item.caption))
            else:
                body.append(f"<p>{escape(item)}</p>")
        body.append("</section>")

    style = resources.files(__package__).joinpath("report.css").read_text("utf-8")
    links = (f'<a href="#{key}">{escape(section.title)}</a>' for key, section in sections.items())
    page = [
        '<!doctype html><html lang="en"><head><meta charset="utf-8">',
        '<meta name="viewport" content="width=device-width, initial-scale=1">',
        '<link rel="icon" href="data:,">',
        f"<title>Storage study: {escape(title)}</title><style>{style}</style></head><body>",
        f"<header><h1>Storage study: {escape(title)}</h1>",
        *(f"<p>{escape(line)}</p>" for line in headline),
        f"</header><nav>{' '.join(links)}</nav><main>",
        *body,
        "</main></body></html>\n",
    ]
    write_atomic(folder / "report.html", "\n".join(page))
    return tables


def as_csv(frame: pd.DataFrame) -> str:
    def cell(value: object) -> object:
        # A spreadsheet would run a name that starts like a formula.
        risky = isinstance(value, str) and value.lstrip().startswith(("=", "+", "-", "@"))
        return f"'{value}" if risky else value

    return str(frame.round(6).reset_index().map(cell).to_csv(index=False, lineterminator="\n"))


def _figure(image: bytes, caption: str) -> str:
    data, caption = base64.b64encode(image).decode(), escape(caption)
    return (
        f'<figure><img src="data:image/png;base64,{data}" alt="{caption}">'
        f"<figcaption>{caption}</figcaption></figure>"
    )


def _table(table: Table) -> str:
    flat, labels = table.frame.reset_index(), table.frame.index.nlevels
    numeric = [k >= labels and flat[c].dtype.kind in "if" for k, c in enumerate(flat)]
    head = "".join(
        f"<th{' class=n' * number}>{escape(str(name))}</th>"
        for name, number in zip(flat, numeric, strict=True)
    )
    rows = []
    for row in flat.itertuples(index=False):
        cells = []
        for k, (name, value) in enumerate(zip(flat, row, strict=True)):
            if k < labels:
                text = f"{value:g}" if isinstance(value, float) else str(value)
                cells.append(f'<th scope="row">{escape(text)}</th>')
            elif name == "verdict":
                cells.append(f'<td class="verdict {value.split()[0]}">{value}</td>')
            else:
                text = _text(value, f"{name} {row[0]}" if flat.columns[0] == "measure" else name)
                cells.append(f"<td{' class=n' * numeric[k]}>{escape(text)}</td>")
        rows.append(f"<tr>{''.join(cells)}</tr>")
    html = f'<div class="scroll"><table><thead><tr>{head}</tr></thead>'
    html += f"<tbody>{''.join(rows)}</tbody></table></div>"
    caption = f"{escape(table.caption)} <code>tables/{table.name}.csv</code>"
    if table.folded:
        return f"<details><summary>{caption}</summary>{html}</details>"
    return f"<figure>{html}<figcaption>{caption}</figcaption></figure>"


def _text(value: object, header: str) -> str:
    if value is None or (isinstance(value, float) and value != value):
        return ""
    if isinstance(value, Integral):
        return f"{int(value):,}"
    if isinstance(value, Real):
        decimals = next(count for mark, count in DECIMALS if mark in header)
        return f"{round(float(value), decimals) + 0.0:,.{decimals}f}"
    return str(value)
