"""How a result shows itself on a terminal and in a notebook."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from html import escape

import pandas as pd

from pp_shutoff.errors import listing

_MOST_ROWS = 20


def printed(lines: Mapping[str, str], warnings: Iterable[str]) -> str:
    figures = [f"{label:<14} {text}" for label, text in lines.items()]
    return "\n".join(figures + [f"Warning: {warning}" for warning in warnings])


def shown(
    lines: Mapping[str, str], warnings: Iterable[str], tables: Mapping[str, pd.DataFrame]
) -> str:
    rows = [*lines.items(), *(("Warning", warning) for warning in warnings)]
    cells = "".join(
        f'<tr><th>{k}</th><td style="text-align:left">{escape(v)}</td></tr>' for k, v in rows
    )
    parts = [f"<h4>{title}</h4>{_html(table)}" for title, table in tables.items() if len(table)]
    # Jupyter would set the text between two dollar signs as mathematics.
    return (
        f'<div class="tex2jax_ignore mathjax_ignore"><table>{cells}</table>{"".join(parts)}</div>'
    )


def _html(table: pd.DataFrame) -> str:
    short = table.map(lambda cell: listing(cell, 3) if isinstance(cell, list) else cell)
    return short.to_html(index=False, max_rows=_MOST_ROWS, na_rep="", float_format="{:.4g}".format)
