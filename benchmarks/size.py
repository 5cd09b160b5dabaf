"""The size at which the benchmarks run.

With BENCHMARK_TINY=1 in the environment, every part goes through all its steps on a few small cases. That shows that
the parts still work, and its figures mean nothing. The peers' processes inherit the variable.
"""

import os
from collections.abc import Mapping

TINY = os.environ.get("BENCHMARK_TINY") == "1"


def sized(full, tiny):
    return tiny if TINY else full


def cases(all_of_them):
    """At the tiny size only the first of a sequence or a mapping, since each further case may have to be compiled."""
    if isinstance(all_of_them, Mapping):
        return dict(cases(list(all_of_them.items())))
    return all_of_them[: sized(None, 1)]
