"""A home-made reformulation with a common mistake, which `bilevel.testing` finds and shrinks.

It guesses a big-M constant. Needs Hypothesis: pip install hypothesis
"""

import pyomo.environ as pyo

from bilevel.testing import Disagreement, check, problems

# The reformulation handles one follower with constant costs, and a linear leader.
PROBLEMS = problems(only=["coupling_rows", "degeneracy", "equalities"], size=2)


def reformulate(problem, big_m=10):
    [follower] = problem.followers
    variables = [*problem.leader.variables, *follower.variables]
    m = pyo.ConcreteModel()
    m.z = pyo.Var([v.name for v in variables])
    m.multiplier = pyo.VarList(bounds=(0, None))
    m.tight = pyo.VarList(domain=pyo.Binary)
    m.rows = pyo.ConstraintList()

    def linear(terms):
        return sum(float(a) * (m.z[key[0]] if key else 1) for key, a in terms.items())

    gradient = {
        v.name: follower.sign * float(follower.objective.get((v.name,), 0))
        for v in follower.variables
    }
    for level in problem.levels:
        limits = [({(v.name,): 1}, v) for v in level.variables] + [(r.terms, r) for r in level.rows]
        for terms, limit in limits:
            for sign, side in (1, limit.lower), (-1, limit.upper):
                if side is None:
                    continue
                slack = sign * (linear(terms) - float(side))
                m.rows.add(slack >= 0)
                if level is follower:
                    multiplier, tight = m.multiplier.add(), m.tight.add()
                    m.rows.add(multiplier <= big_m * tight)
                    m.rows.add(slack <= big_m * (1 - tight))
                    for name in gradient:
                        gradient[name] -= sign * float(terms.get((name,), 0)) * multiplier
    for derivative in gradient.values():
        m.rows.add(derivative == 0)
    sense = pyo.maximize if problem.leader.maximize else pyo.minimize
    m.objective = pyo.Objective(expr=linear(problem.leader.objective), sense=sense)
    return m


if __name__ == "__main__":
    try:
        check(reformulate, PROBLEMS)
    except Disagreement as error:
        found = error
        print(found)
