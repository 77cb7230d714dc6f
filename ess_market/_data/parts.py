"""Load or wind from several files, which follow each other in time or are parts of a sum."""

import os
from dataclasses import replace

import numpy as np
import pandas as pd

from ess_market._data.load_wind import Profile
from ess_market._data.minutes import join
from ess_market._errors import InputError
from ess_market._operators.plain import WIND_PART
from ess_market._tables.headers import simplify


def combine(profiles: list[Profile], messages: list[str]) -> Profile | None:
    """Files of one series are joined, and the parts of wind are then added up."""
    if len(profiles) < 2:
        return profiles[0] if profiles else None
    groups: list[list[Profile]] = []
    for profile in profiles:
        for group in groups:
            if not any(_are_parts(profile, other) for other in group):
                group.append(profile)
                break
        else:
            groups.append([profile])
    parts = [_joined(group, messages) for group in groups]
    if len(parts) == 1:
        return parts[0]
    name = " + ".join(part.name for part in parts)
    if not all(map(_kinds, parts)):
        messages.append(
            f"{name}: the files give different wind for the same times, and are added up as its "
            "parts; if one replaces or includes another, give only that one"
        )
    grid = pd.concat([part.grid for part in parts], axis=1, sort=True).sum(axis=1, skipna=False)
    return replace(parts[0], name=name, grid=grid.asfreq("min").to_frame("wind"))


def _joined(group: list[Profile], messages: list[str]) -> Profile:
    names = [profile.name for profile in group]
    if len(group) > 1 and not all(profile.dated for profile in group):
        raise InputError(f"{' and '.join(names)} each hold {group[0].role}: give only one")
    grid = join([profile.grid for profile in group], names, messages)
    return replace(group[0], grid=grid, name=" + ".join(names))


def _are_parts(one: Profile, other: Profile) -> bool:
    if one.role != "wind" or one.dated != other.dated:
        return False
    if _kinds(one) and _kinds(other):
        return not _kinds(one) & _kinds(other)
    if one.forecast != other.forecast:
        return False
    both = pd.concat([one.grid, other.grid], axis=1, join="inner").dropna().to_numpy()
    shorter = min(len(one.grid.dropna()), len(other.grid.dropna()))
    return bool(np.count_nonzero(~np.isclose(both[:, 0], both[:, 1])) > shorter / 2)


def _kinds(profile: Profile) -> set[str]:
    """Onshore, offshore or both, as the columns' names say, or else the file's."""
    texts = (simplify(profile.header), simplify(os.path.basename(profile.name)))
    return next(filter(None, ({m[0] for m in WIND_PART.finditer(t)} for t in texts)), set())
