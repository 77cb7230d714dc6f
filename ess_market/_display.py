"""How results show in a notebook."""


class Summarised:
    """Shows as it prints; a dataclass's own `repr` would hide the figures."""

    def _repr_mimebundle_(self, **_: object) -> dict[str, str]:
        return {"text/plain": str(self)}
