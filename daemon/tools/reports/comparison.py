"""The report of ``emgd compare``."""

from collections.abc import Sequence

from emgd.daemon.tools.reports.content import Report, Table, number, provenance, rounded
from emgd.daemon.wording import counted
from emgd.models.evaluation.papers import Grid
from emgd.models.labelled import LabelledSignal
from emgd.models.recipes.catalog import Recipe


def comparison_report(
    grids: Sequence[Grid], recipe: Recipe, signals: Sequence[LabelledSignal]
) -> Report:
    data = {
        "tables": [
            {"title": grid.title, "rows": _records(grid), "note": grid.note} for grid in grids
        ],
        **provenance(recipe, (signal.name for signal in signals)),
    }
    tables = [
        Table(
            grid.title,
            [*grid.row_headings, *grid.columns],
            [
                [*row, *(number(x, grid.decimals) for x in cells)]
                for row, cells in grid.rows.items()
            ],
            grid.note,
            len(grid.row_headings),
        )
        for grid in grids
    ]
    summary = (
        f"Measured on {counted(len(signals), 'file')}. The paper had other wearers, gestures and "
        "sensors, so compare the order of the cells rather than their size."
    )
    return Report(f"The comparison of the {data['recipe']} paper", summary, tables, data)


def _records(grid: Grid) -> list[dict[str, object]]:
    keys = [heading.lower() for heading in (*grid.row_headings, *grid.columns)]
    return [
        dict(zip(keys, [*row, *(rounded(x, grid.decimals) for x in cells)], strict=True))
        for row, cells in grid.rows.items()
    ]
