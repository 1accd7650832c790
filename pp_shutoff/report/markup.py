"""Cards, lists and tables in HTML. Every text is escaped, unless it is `Html`."""

from collections.abc import Iterable, Sequence
from html import escape
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

_HEADINGS = {
    "min_vm_pu": "Lowest (pu)",
    "max_vm_pu": "Highest (pu)",
    "max_loading_percent": "Most loading (%)",
    "load_change_mw": "Load change (MW)",
    "p_mw": "P (MW)",
    "off_step": "Off at step",
    "on_step": "On at step",
    "load_mw": "Load (MW)",
    "load_off_mw": "Load off (MW)",
    "length_km": "Length (km)",
    "source_p_mw": "Output (MW)",
    "source_q_mvar": "Output (Mvar)",
    "energy_not_served_mwh": "Energy not served (MWh)",
}
_WIDE = ("note", "violation", "loads", "lines", "bounded_by", "value")


class Html(str):
    __slots__ = ()


class Card(NamedTuple):
    label: str
    figure: str
    remark: str
    alert: bool = False


def cards(items: Iterable[Card]) -> str:
    parts = (
        f'<div class="card{" alert" * alert}"><span>{label}</span>'
        f"<b>{escape(figure)}</b><span>{escape(remark)}</span></div>"
        for label, figure, remark, alert in items
    )
    return f'<div class="cards">{"".join(parts)}</div>'


def warning_list(warnings: Iterable[str]) -> str:
    items = "".join(f"<li>{escape(warning)}</li>" for warning in warnings)
    return items and f'<ul class="warnings">{items}</ul>'


def note(text: str) -> str:
    return f'<p class="note">{escape(text)}</p>'


def table(
    rows: pd.DataFrame,
    if_empty: str = "",
    alerts: Sequence[bool] = (),
    style: str = "",
) -> str:
    """`alerts` marks the rows that call for attention. The style "stack" folds up on a phone."""
    if rows.empty:
        return note(if_empty)
    names = [_HEADINGS.get(name, name.replace("_", " ").capitalize()) for name in rows.columns]
    kinds = [
        "number" if dtype.kind in "iuf" else "wide" if name in _WIDE else f"is-{name}"
        for name, dtype in rows.dtypes.items()
    ]
    labels = [f' data-label="{name}"' * ("stack" in style) for name in names]
    head = "".join(f'<th class="{k}">{name}</th>' for k, name in zip(kinds, names, strict=True))
    body = []
    for number, cells in enumerate(rows.itertuples(index=False)):
        body.append('<tr class="alert">' if len(alerts) and alerts[number] else "<tr>")
        body += [
            f'<td class="{kind}"{label}>{_cell(cell)}</td>'
            for kind, label, cell in zip(kinds, labels, cells, strict=True)
        ]
        body.append("</tr>")
    return (
        f'<div class="scroll"><table class="{style}"><thead><tr>{head}</tr></thead>'
        f"<tbody>{''.join(body)}</tbody></table></div>"
    )


def when(period: Any) -> str:
    """A time without its seconds, and with its zone."""
    if not isinstance(period, pd.Timestamp):
        return str(period)
    offset = period.strftime("%z")
    zone = f" UTC{offset[:3]}:{offset[3:]}".removesuffix("+00:00") if offset else ""
    return period.strftime("%Y-%m-%d %H:%M" + ":%S" * bool(period.second)) + zone


def _cell(value: Any) -> str:
    if isinstance(value, Html):
        return value
    if pd.isna(value):
        return ""
    if isinstance(value, float | np.floating):
        number = round(float(value), 6) + 0  # adding zero turns -0.0 into 0.0
        return f"{number:,.0f}" if abs(number) >= 1000 else f"{number:.4g}"
    return escape(when(value))
