"""Orders of convergence, from a ladder of step sizes on which a scheme runs the same paths.

A *rate* is the slope of log error against log dt over the ladder, and an *order* is the limit of that slope as dt falls
to zero. *Windows* are a second ladder, on very short stretches of path, which reaches far finer steps at little cost.

In the order in which a sweep uses them, the modules are:

- `plan` and `layout`, which describe each cell's ladders, and `calibration`, which completes that description with the
  help of `contacts` (the walls, steps and kinks that paths reach), `windows` and `constant`;
- `sums`, a chunk's row, and `accumulators`, which adds up the rows for as long as `tolerance` asks for more;
- `strong` and `weak`, which make rates (`fit`) and orders (`limit`, then `order`) of the sums;
- `constant` again, for the errors that theory predicts, and `crossover`, where a rate gives way to the order;
- `objections`, `diagnostics` and `tails`, which say when those are not to be trusted;
- `dataset`, which labels the results.
"""
