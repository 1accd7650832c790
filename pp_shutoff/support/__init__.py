"""What every package needs, and that knows nothing of grids: time, text, files and compiling."""

from typing import Any, TypeAlias

from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]
