"""A schedule on disk."""

from __future__ import annotations

import json
import math
from pathlib import Path
from typing import Any

import numpy as np

from ess_market._case.document import from_document, to_document
from ess_market._errors import InputError
from ess_market._files import StrPath, check_version, read_small, write_atomic
from ess_market._schedule.result import FILES, Schedule, columns_of
from ess_market._schedule.tables import (
    LEVEL_COLUMNS,
    PERIOD_COLUMNS,
    from_rows,
    one_direction,
    to_rows,
)

FORMAT, VERSION = "ess-market schedule", 1


def save(schedule: Schedule, folder: StrPath) -> None:
    saved, periods, levels = (Path(folder, name) for name in FILES)
    write_atomic(periods, schedule.periods.round(6).to_csv(lineterminator="\n"))
    write_atomic(levels, schedule.levels.round(6).to_csv(index=False, lineterminator="\n"))
    write_atomic(saved, json.dumps(to_dict(schedule), indent=1, allow_nan=False) + "\n")


def load(path: StrPath) -> Schedule:
    file = Path(path, FILES[0]) if Path(path).is_dir() else path
    content = read_small(file)
    try:
        return from_dict(json.loads(content))
    except InputError as error:
        raise InputError(f"{file}: {error}") from None
    except (ValueError, RecursionError) as error:
        raise InputError(
            f"{file} is not a saved schedule ({error}); give the folder from `schedule --out`, "
            f"or its {FILES[0]}"
        ) from None


def to_dict(schedule: Schedule) -> dict[str, Any]:
    """The content of `schedule.json`."""
    periods, levels = columns_of(schedule)
    return {
        "format": FORMAT,
        "version": VERSION,
        **schedule.summary(),
        "case": to_document(schedule.case),
        "periods": to_rows(periods),
        "levels": to_rows(levels),
    }


def from_dict(document: Any) -> Schedule:
    if not isinstance(document, dict) or document.get("format") != FORMAT:
        raise InputError("not a saved schedule; `ess-market schedule --out DIR` writes one")
    check_version(document, VERSION, "saved schedule")
    try:
        schedule = Schedule(
            status=str(document["status"]),
            expected_profit=_finite(document["expected_profit"]),
            bound=None if document["bound"] is None else _finite(document["bound"]),
            gap=None if document["gap"] is None else _finite(document["gap"]),
            verified=document["verified"] is True,
            seconds=_finite(document["seconds"]),
            method=str(document["method"]),
            profit={str(k): _finite(v) for k, v in document["profit"].items()},
            synthetic=bool(document["synthetic"]),
            training_days=int(document["training_days"]),
            notes=tuple(map(str, document["notes"])),
            interrupted=bool(document["interrupted"]),
            case=from_document(document["case"]),
            periods=from_rows(document["periods"], PERIOD_COLUMNS),
            levels=from_rows(document["levels"], LEVEL_COLUMNS),
        )
        _check_tables(schedule)
    except KeyError as error:
        raise InputError(f"the saved schedule lacks {error}; schedule it again") from None
    except (TypeError, ValueError, AttributeError, OverflowError) as error:
        raise InputError(f"the saved schedule is damaged: {error}; schedule it again") from None
    return schedule


def _finite(value: Any) -> float:
    if not math.isfinite(value):
        raise ValueError(f"it holds the number {value}")
    return float(value)


def _check_tables(schedule: Schedule) -> None:
    (periods, levels), count = columns_of(schedule), schedule.case.periods
    if len(periods["start"]) != count:
        raise ValueError(f"it has {len(periods['start'])} periods, and its case {count}")
    for name, column in (*periods.items(), *levels.items()):
        if name not in ("start", "direction") and not (
            column.ndim == 1 and column.dtype.kind in "if" and np.isfinite(column).all()
        ):
            raise ValueError(f"{name} holds something other than numbers")
    if set(levels["direction"]) != {"up", "down"} or levels["period"].dtype.kind != "i":
        raise ValueError("each level needs a whole period, and the direction up or down")
    for direction in ("up", "down"):
        rows = one_direction(levels, direction)
        step, rise = np.diff(rows["period"]), np.diff(rows["volume_mw"])
        in_order = ((step > 0) | ((step == 0) & (rise >= 0))).all()
        if set(rows["period"]) != set(range(count)) or not in_order:
            raise ValueError("each period needs levels of rising volume_mw in both directions")
