"""What a column's name says: its plain words, its unit and its time zone."""

import re
import unicodedata

from ess_market._zones import CENTRAL_EUROPE

_UNIT = re.compile(r"(?<!\d)(mwh?|kwh?|gw|\bmaw)(?![a-z])")
_UNITS = {unit.lower(): unit for unit in ("MW", "MWh", "kW", "kWh", "GW")} | {"maw": "MW"}
_ZONE = re.compile(
    r"(utc|gmt)(\s?(?P<hours>[+-](1[0-4]|0?\d))(:?(?P<minutes>[0-5]\d))?)?(?![a-z\d:]|\s?[+.,-]\d)"
    r"|\b(ces?t|mes?z|eet/eest|wet/west)\b"
)
_REGIONS = {"eet/eest": "Europe/Athens", "wet/west": "Europe/Lisbon"}
_SPACED_SIGN = re.compile(r"(utc|gmt)\s*([+-])\s*(?=\d+\b(?!\s?min))")
_ASIDE = re.compile(r"(eur(os?)?|€)\s*(/|per)?\s*(mwh?)?(?![a-z])|\blocal\b|[\[(][h-][\])]")
is_money = re.compile(r"(?i)€|eur(os?)?(\b|_)").search


def fold(header: str) -> str:
    """Without case, accents and underscores."""
    text = unicodedata.normalize("NFKD", re.sub("[\u2212\u2013]", "-", header)).casefold()
    text = _SPACED_SIGN.sub(r"\1\2", text)
    return "".join(char for char in text if not unicodedata.combining(char)).replace("_", " ")


def simplify(header: str) -> str:
    """A column name without its case, unit, zone and punctuation: "aFRR + (MW)" is afrrplus."""
    text = re.sub(r"\bin\s+(?=[kmg]wh?\b|eur|€)", "", fold(header))
    text = re.sub(r"\(-\)(?=\s*\[)", "minus", text.replace("(+)", "plus"))
    text = _ZONE.sub("", _UNIT.sub("", _ASIDE.sub("", text)))
    text = re.sub(r"[\s()\[\]/]", "", text)
    text = re.sub(r"(?<=afrr)\+$|(?<=r2)\+$", "plus", re.sub(r"(afrr|r2)-$", r"\1minus", text))
    return re.sub(r"[\W_]", "", text)


def stated_unit(text: str) -> str | None:
    found = _UNIT.search(fold(text))
    return _UNITS[found[1]] if found else None


def unit_in_preamble(lines: list[str]) -> str | None:
    """The one unit that lines such as "Unit: kWh" or "All values in MW" give for quantities."""
    label = re.compile(r"\b(units?|einheit|eenheid|unite|(values|werte|angaben) in)\b(.{0,10}\w*)")
    about = (line for line in map(fold, lines) if not re.search("pri[cjx]|preis|eur|€", line))
    units = {stated_unit(found[3]) for line in about if (found := label.search(line))}
    units.discard(None)
    return units.pop() if len(units) == 1 else None


def stated_offset(header: str) -> int | None:
    """Seconds east of UTC, where the header gives a part of an hour and so names no zone."""
    if not (found := _ZONE.search(fold(header))) or not int(found["minutes"] or 0):
        return None
    return 3600 * int(found["hours"]) + 60 * int(found["hours"][0] + found["minutes"])


def stated_zone(header: str) -> str | None:
    if not (found := _ZONE.search(fold(header))) or stated_offset(header) is not None:
        return None
    if not found[1]:
        return _REGIONS.get(found[0], CENTRAL_EUROPE)
    return f"Etc/GMT{-int(found['hours']):+d}" if found["hours"] else "UTC"
