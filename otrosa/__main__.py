"""Run a use case and print its indices: python -m otrosa [usecase]"""

from __future__ import annotations

import argparse

import openturns as ot

from . import FailureSampler, TargetConditionalSensitivity, usecases


def main() -> None:
    cases = {name.lower(): getattr(usecases, name) for name in usecases.__all__}
    parser = argparse.ArgumentParser(
        "python -m otrosa", description="Run a use case and print its indices."
    )
    parser.add_argument("usecase", nargs="?", default="toy", type=str.lower, choices=list(cases))
    parser.add_argument("--calls", type=int, default=30000, help="budget of model calls (30000)")
    parser.add_argument("--seed", type=int, default=0, help="seed of the run (0)")
    arguments = parser.parse_args()
    case = cases[arguments.usecase]
    sampler = FailureSampler(case().event)
    if not 0 <= arguments.seed < 2**32:
        parser.error("--seed must be from 0 to 2**32 - 1")
    try:
        sampler.setMaximumCallsNumber(arguments.calls)
    except ValueError as error:
        parser.error(f"--calls: {error}")
    ot.RandomGenerator.SetSeed(arguments.seed)
    sampler.run()
    print((case.__doc__ or case.__name__).partition("\n")[0], end="\n\n")
    print(TargetConditionalSensitivity(sampler))


if __name__ == "__main__":
    main()
