"""Which column holds what, and what an operator's format implies where the file is silent."""

import os
import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass

from ess_market._errors import InputError
from ess_market._tables.clock import CENTRAL_EUROPE
from ess_market._tables.containers import open_table
from ess_market._tables.options import ReadOptions
from ess_market._tables.table import Table


@dataclass(frozen=True)
class Format:
    """An export that is known by a column name that matches `mark`."""

    name: str
    mark: str
    zone: str | None = CENTRAL_EUROPE
    date_order: str | None = None
    decimal: str | None = "."
    unit: str | None = "MW"


FORMATS = (
    Format("Elia Open Data", "resolutioncode|(afrr|r2)volumeup"),
    Format("Elia website", "measuredupscaled|execdate|r2plus", date_order="dmy", decimal=None),
    Format("TenneT (old export, Dutch)", "volgnr|opregelen", date_order="dmy"),
    Format("TenneT (old export, English)", "toregulateup", date_order="mdy"),
    Format("TenneT", "powerinactivatedafrr|powerafrrin"),
    Format(
        "ENTSO-E",
        "mtu|regulationup.*|.*actualaggregated|actualtotalload.*|dayaheadtotalloadforecast.*",
        date_order="dmy",
        unit=None,
    ),
    Format("netztransparenz", "deutschlandpositiv|datenkategorie", date_order="dmy", decimal=","),
)
PLAIN = Format("plain table", "", zone=None, decimal=None, unit=None)

_RESERVE = "(activated|activation|afrr|r2|srl|secondary|reserves?|volume|power|energy|regulation)"
_TOTAL = "(total|system|actual|measured)*"
_PRICE = "(marginal|variable|activation|balancing|energy)*(cost|price|bid|offer)s?"
# For each role, patterns for the simplified header, best first.
ROLES = {
    "time": (
        "timeintervalstart(loc)?|datetime|timestamp|mtu|von|strquarter|tijd",
        "(interval|period|delivery)?(start|begin)(date)?(time)?|(date)?time(stamp)?(start|from)",
        "time|zeit|uhrzeit|zeitstempel|tijdstip|heure|from|ts|datum(zeit|tijd)|dateandtime",
        "isp|quarter|t",
    ),
    "date": ("date|datum|execdate|(delivery|trading)(date|day)", "day|dag|tag|jour"),
    "period": ("hours?|hr|h|hourofday|hourending|uur|stunde", "(settlement)?period|step|interval"),
    "sequence": ("volgnr|sequence(number)?|isp",),
    "zone": ("zeitzone(von)?|timezone|tz",),
    "up": (
        "(afrr|r2)(volumeup|plus)|opregelen|toregulateup|powerinactivatedafrr|powerafrrin",
        "deutschlandpositiv|regulationupactivated(171e)?(?!price)(bzn|sca|mba|cta).*",
        rf"{_RESERVE}*(up|upwards?|pos|positive?|plus){_RESERVE}*(171e)?",
    ),
    "down": (
        "(afrr|r2)(volumedown|minus)|afregelen|toregulatedown|poweroutactivatedafrr|powerafrrout",
        "deutschlandnegativ|regulationdownactivated(171e)?(?!price)(bzn|sca|mba|cta).*",
        rf"{_RESERVE}*(down|dn|downwards?|neg|negative?|minus){_RESERVE}*(171e)?",
    ),
    "signed": (rf"(net|signed)?(activation|afrr|r2|signal|signed|net)({_RESERVE}|net|signed)*",),
    "load": (
        f"actualtotalload.*|{_TOTAL}(load|demand|consumption|last|verbruik)",
        "dayaheadtotalloadforecast.*|(load|demand)forecast|forecast(load|demand)",
    ),
    "wind": (
        f"measured(upscaled)?|{_TOTAL}wind(power|generation|output|production)?",
        "(wind)?(on|off)shore(wind)?(actualaggregated)?",
        "windforecast|generationwind(on|off)shore(dayahead)?(bzn|cta)?.*",
    ),
    "status": ("qualitystatus",),
    "product": ("reservetype|typeofreserve",),
    "part": ("offshoreonshore|region|gridconnectiontype|source",),
    "quantity_unit": ("einheit",),
    "name": ("(generator|unit|plant)?name", "generator|unit|plant|id|technology"),
    "capacity": ("(installed|max)?(capacity|power)|pmax|volume|quantity|size|",),
    "cost": (_PRICE,),
    "up_cost": (f"(up|upward)(reserve)?{_PRICE}|{_PRICE}up(ward)?",),
    "down_cost": (f"(down|downward)(reserve)?{_PRICE}|{_PRICE}down(ward)?",),
}
_PATTERNS = {role: [re.compile(pattern) for pattern in ROLES[role]] for role in ROLES}
_UNIT = re.compile(r"(?<!\d)(mwh?|kwh?|gw)(?![a-z])")
_UNITS = {unit.lower(): unit for unit in ("MW", "MWh", "kW", "kWh", "GW")}
_ZONE = re.compile(
    r"(utc|gmt)(\s?(?P<hours>[+-](1[0-4]|0?\d))(:?(?P<minutes>[0-5]\d))?)?(?![a-z\d:]|\s?[+.,-]\d)"
    r"|\b(ces?t|mes?z)\b"
)
_SPACED_SIGN = re.compile(r"(utc|gmt)\s*([+-])\s*(?=\d+\b(?!\s?min))")
_ASIDE = re.compile(r"(eur(os?)?|€)\s*(/|per)?\s*(mwh?)?(?![a-z])|\blocal\b|[\[(][h-][\])]")


def _fold(header: str) -> str:
    text = unicodedata.normalize("NFKD", re.sub("[\u2212\u2013]", "-", header)).casefold()
    text = _SPACED_SIGN.sub(r"\1\2", text)
    return "".join(char for char in text if not unicodedata.combining(char)).replace("_", " ")


def simplify(header: str) -> str:
    """A column name without its case, unit, zone and punctuation: "aFRR + (MW)" is afrrplus."""
    text = re.sub(r"\bin\s+(?=[kmg]wh?\b|eur|€)", "", _fold(header))
    text = _ZONE.sub("", _UNIT.sub("", _ASIDE.sub("", text)))
    text = re.sub(r"[\s()\[\]/]", "", text)
    text = re.sub(r"(?<=afrr)\+$|(?<=r2)\+$", "plus", re.sub(r"(afrr|r2)-$", r"\1minus", text))
    return re.sub(r"[\W_]", "", text)


def stated_unit(text: str) -> str | None:
    found = _UNIT.search(_fold(text))
    return _UNITS[found[1]] if found else None


def stated_offset(header: str) -> int | None:
    """Seconds east of UTC, where the header gives a part of an hour and so names no zone."""
    if not (found := _ZONE.search(_fold(header))) or not int(found["minutes"] or 0):
        return None
    return 3600 * int(found["hours"]) + 60 * int(found["hours"][0] + found["minutes"])


def stated_zone(header: str) -> str | None:
    if not (found := _ZONE.search(_fold(header))) or stated_offset(header) is not None:
        return None
    if not found[1]:
        return CENTRAL_EUROPE
    return f"Etc/GMT{-int(found['hours']):+d}" if found["hours"] else "UTC"


class Layout:
    """An open table, its format, and its columns by role."""

    def __init__(self, path: str | os.PathLike[str], options: ReadOptions | None = None) -> None:
        self.options = options or ReadOptions()
        self.table: Table = open_table(path, self.options, self._score)
        self.keys = [simplify(header) for header in self.table.header]
        self.format = next((known for known in FORMATS if self.has(known.mark)), PLAIN)

    def has(self, pattern: str) -> bool:
        return any(re.fullmatch(pattern, key) for key in self.keys)

    def all(self, role: str) -> list[int]:
        """The columns that fit the role best. One that the user named comes before all others."""
        header = self.table.header
        if (name := self.options.columns.get(role)) is not None:
            for same in (str.strip, lambda text: " ".join(_fold(text).split()), simplify):
                if found := [i for i, h in enumerate(header) if same(h) == same(name) != ""]:
                    return found
        taken = {simplify(name) for other, name in self.options.columns.items() if other != role}
        free = [
            index
            for index, key in enumerate(self.keys)
            if key not in taken
            and (key or stated_unit(header[index]) == "MW")
            and (role.endswith("cost") or not re.search(r"(?i)€|eur(os?)?(\b|_)", header[index]))
        ]
        for pattern in _PATTERNS[role]:
            if found := [index for index in free if pattern.fullmatch(self.keys[index])]:
                if name is not None:  # the name may be meant for another file of the same run
                    self.table.warn(f"has no column {name!r}; read {header[found[0]]!r} as {role}")
                return found
        if name is not None:
            raise self.lacks(f"column {name!r}", role)
        return []

    def one(self, role: str) -> int | None:
        found = self.all(role)
        if len(found) > 1 and role not in ("zone", "sequence"):
            names = [self.table.header[index] for index in found]
            if role == "time" and len(set(names)) == len(names):  # such as local time and UTC
                return max(found, key=lambda i: stated_zone(self.table.header[i]) == "UTC")
            raise InputError(
                f"{self.table.name}: {' and '.join(map(repr, names))} could each be the {role} "
                f"column; pick one with --column {role}=HEADER, or rename one"
            )
        return found[0] if found else None

    def lacks(self, what: str, *roles: str) -> InputError:
        names = [name[:50] for name in self.table.header if name]
        listed = ", ".join(map(repr, names[:16])) + (", ..." if len(names) > 16 else "")
        flags = " ".join(f"--column {role}=HEADER" for role in roles)
        return InputError(
            f"{self.table.name} has no {what}. Its columns are {listed}; name the right "
            f"{'ones' if len(roles) > 1 else 'one'} with {flags}"
        )

    def _score(self, row: Sequence[str]) -> int:
        if len(row) > 5000:
            return 0
        keys = {simplify(cell) for cell in row if len(cell) < 200} - {""}
        named = keys & {simplify(name) for name in self.options.columns.values()}
        return len(named) + sum(
            any(pattern.fullmatch(key) for pattern in patterns for key in keys)
            for patterns in _PATTERNS.values()
        )
