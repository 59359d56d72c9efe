"""Writes a report as one HTML page that needs no other file, with its figures beside it."""

import base64
import json
from collections.abc import Sequence
from html import escape
from importlib.resources import files
from pathlib import Path

import matplotlib

from emgd.daemon.tools.reports.content import Picture, Report, Table
from emgd.daemon.tools.reports.figures import RC

_DPI = 150


def write_page(report: Report, folder: Path) -> Path:
    """Write ``index.html``, ``results.json``, and each figure as SVG and PNG."""
    results = json.dumps(report.data, indent=2)
    (folder / "results.json").write_text(f"{results}\n", encoding="utf-8")
    with matplotlib.rc_context(RC):
        pictures = "".join(_picture(picture, folder) for picture in report.pictures())
    headlines = "".join(
        f"<div><dt>{escape(name)}</dt><dd><b>{escape(value)}</b>{escape(meaning)}</dd></div>"
        for name, value, meaning in report.headlines
    )
    conclusion = f'<p class="conclusion">{escape(report.conclusion)}</p>' * bool(report.conclusion)
    settings = json.dumps(report.data["settings"], indent=2)
    page = f"""<!doctype html>
<html lang="en">
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<title>{escape(report.title)}</title>
<style>{files("emgd.daemon.tools.reports").joinpath("page.css").read_text("utf-8")}</style>
<main>
<h1>{escape(report.title)}</h1>
<p>{escape(report.summary)}</p>
<dl>{headlines}</dl>
{conclusion}
<div class="cards">{pictures}</div>
<div class="tables">{"".join(map(_table, report.tables))}</div>
<details><summary>Settings</summary><pre>{escape(settings)}</pre></details>
<details><summary>Files</summary><pre>{escape(chr(10).join(report.data["files"]))}</pre></details>
<footer>Made by emgd {escape(report.data["version"])}, which is not a medical device.</footer>
</main>
</html>
"""
    path = folder / "index.html"
    path.write_text(page, encoding="utf-8", errors="replace")
    return path


def _picture(picture: Picture, folder: Path) -> str:
    drawing = folder / f"{picture.file_stem}.svg"
    picture.figure.savefig(drawing, dpi=_DPI, metadata={"Date": None})
    picture.figure.savefig(drawing.with_suffix(".png"), dpi=_DPI)
    source = f"data:image/svg+xml;base64,{base64.b64encode(drawing.read_bytes()).decode()}"
    return (
        f'<figure class="{"wide" * picture.is_wide}"><h2>{escape(picture.title)}</h2>'
        f'<div><img src="{source}" alt="{escape(picture.title)}"></div>'
        f"<figcaption>{escape(picture.caption)}</figcaption></figure>\n"
    )


def _table(table: Table) -> str:
    def row(cells: Sequence[str], tag: str, is_marked: bool = False) -> str:
        kinds = ["name"] * table.n_names + ["figure"] * len(cells)
        pairs = zip(kinds, cells, strict=False)
        inside = "".join(f'<{tag} class="{kind}">{escape(cell)}</{tag}>' for kind, cell in pairs)
        return f'<tr class="{"marked" * is_marked}">{inside}</tr>\n'

    body = "".join(row(one, "td", i == table.marked_row) for i, one in enumerate(table.rows))
    return (
        f"<section><h2>{escape(table.title)}</h2><div><table><thead>{row(table.header, 'th')}"
        f"</thead><tbody>{body}</tbody></table></div><p>{escape(table.note)}</p></section>\n"
    )
