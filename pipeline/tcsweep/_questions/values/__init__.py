"""The question of values: the means of observables to a stated accuracy, by multilevel Monte Carlo.

An *output* is one observable at one time. `plan.py` lays out each cell's levels, and `moments.py` turns a chunk of a
level's paths into sums. `estimator.py` makes an interval of those sums, by the rules of `independent.py` or `nets.py`.
`search.py` then decides what to run next, and `dataset.py` labels the result.

`sharing.py` finds the cells that can share their paths. `mixing.py` and `mixed_sums.py` average those over E.
"""
