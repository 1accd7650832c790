"""What a plan and a schedule both say about their search."""

from __future__ import annotations

from typing import Any

import pandas as pd

from pp_shutoff.search.monitor import Monitor, Progress
from pp_shutoff.search.stage import SWITCHING, StageFigures


class SearchFigures:
    def __init__(self, stages: list[StageFigures], mip_gap: float, monitor: Monitor) -> None:
        self._stages, self._stopped, self._rows = stages, monitor.stopped, monitor.rows()
        self.objective, self.bound, self.gap = stages[0].objective, stages[0].bound, stages[0].gap
        self.timed_out = any(stage.timed_out for stage in stages)
        # "optimal" is about risk and load. The last objective only breaks ties.
        self._unproven = [s for s in stages if s.gap > mip_gap and s.name != SWITCHING]
        if any(stage.timed_out for stage in self._unproven):
            self.status = "stopped" if self._stopped else "time_limit"
        else:
            self.status = "feasible" if self._unproven else "optimal"

    @property
    def stages(self) -> pd.DataFrame:
        """Each objective in its order, with its value, its bound, and whether it was cut short."""
        return pd.DataFrame(self._stages).set_index("name").rename_axis("stage")

    @property
    def history(self) -> pd.DataFrame:
        """A row for each better plan, and for each better bound on the first objective."""
        return pd.DataFrame(self._rows, columns=Progress._fields)

    def _status_in_words(self) -> str:
        later = [
            f", gap on {s.name} {s.gap:.2%}" for s in self._unproven if s is not self._stages[0]
        ]
        return f"{self.status}, gap {self.gap:.2%}" + "".join(later)

    def _search_warnings(self) -> list[str]:
        text = (
            "The search was stopped and so cut short. The plan is checked, but may not be the best."
        )
        return [text] * (self._stopped and self.timed_out)

    def _search_summary(self) -> dict[str, Any]:
        return {"timed_out": self.timed_out, "stages": [stage._asdict() for stage in self._stages]}
