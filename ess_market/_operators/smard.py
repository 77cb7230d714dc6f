"""SMARD.de, of the Bundesnetzagentur, in German and in English. It gives MWh for each row."""

from dataclasses import replace

from ess_market._operators.export import Export

_DE = "(originalauflosung(en)?|berechneteauflosung(en)?)"
_EN = "(original|calculated)resolutions?"
_END = f"({_DE}|{_EN})?"

GERMAN = Export(
    "SMARD",
    mark=f".+{_DE}|(gesamt)?netzlast",
    roles={
        "time": ("datumvon|anfang|timeofday",),
        "load": (f"((gesamt)?netzlast|(total)?gridload){_END}",),
        "wind": (f"wind(on|off)shore{_END}",),
        "up": (f"(abgerufenemenge|volumeactivated)plus{_END}",),
        "down": (f"(abgerufenemenge|volumeactivated)minus{_END}",),
    },
    date_order="dmy",
    decimal=",",
    unit=None,
    any_product=True,
)
ENGLISH = replace(GERMAN, mark=f".+{_EN}|totalgridload", date_order=None, decimal=".")
EXPORTS = (GERMAN, ENGLISH)
