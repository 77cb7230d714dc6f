"""Start from the values that the user loaded."""

import numpy as np

from bilevel._arrays import Floats
from bilevel._compile.pipeline import single_level
from bilevel._points.climb import Climber
from bilevel._points.reply import Replies
from bilevel._program import Reduction
from bilevel._search import Search


def start_from(values: Floats, search: Search) -> None:
    """Offer the best point with the loaded reply's pattern, and with that of a new reply.

    The first keeps the ties as they were broken; the second needs only the leader's decision.
    """
    kkt, n = search.kkt, len(values)
    program, complete = single_level(kkt), not np.isnan(values[kkt.followed]).any()
    filled = np.clip(np.nan_to_num(values), program.lower[:n], program.upper[:n])
    search.suggest(filled)
    reply = Replies(kkt).to(filled)
    starts = [] if reply is None else [(reply, True)]
    if complete and reply is not None:
        loaded, slacked = reply.copy(), kkt.slacks >= n
        loaded[:n] = np.where(np.isnan(values), reply[:n], filled)
        loaded[kkt.slacks[slacked]] = (kkt.conditions.matrix @ filled - kkt.conditions.rhs)[slacked]
        starts.append((loaded, False))
    known = np.append(~np.isnan(values), np.zeros(program.width - n, dtype=bool))
    rejection = search.rejection
    for z, by_prices in starts:
        z = np.append(z, np.full(program.width - len(z), np.nan))
        climber = Climber(program, program.integer & known)
        for best in climber.climb(z, by_prices, until=0.0):
            search.submit(Reduction(program), best)
    search.rejection = rejection
    if search.point is None:
        search.note("warmstart: the loaded values lead to no feasible point, and were not used")
