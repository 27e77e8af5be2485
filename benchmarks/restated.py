"""One gradient of the circle case with the built-in equation, and with it restated as a Physics.

python benchmarks/restated.py
"""

from functools import partial

import numpy as np
import ufl

import dolfinx_fwi as fwi

from common import print_table, seconds

ROUNDS = 7


def main() -> None:
    case = fwi.sample_case("circle")
    capture = fwi.simulate(case.updated(reference={"cell_size": 0.0025, "degree": 4}))
    rho, c = case.specimen.density, case.specimen.wave_speed
    restated = fwi.Physics(
        mass=lambda u, v, gamma: gamma * rho * u * v,
        stiffness=lambda u, v, gamma: gamma * rho * c**2 * ufl.dot(ufl.grad(u), ufl.grad(v)),
        speeds=(c, c),
    )
    problems = [fwi.Problem(case, capture, physics=each) for each in (None, restated)]
    model = problems[0].model(case.truth[0], 0.6)
    built_in, own = (problem.evaluate(model)[1] for problem in problems)
    jobs = [partial(problem.evaluate, model) for problem in problems]
    jobs.append(partial(problems[0].hessian, model, built_in))
    times = np.median([[seconds(job) for job in jobs] for _ in range(ROUNDS)], axis=0)
    difference = np.linalg.norm(own - built_in) / np.linalg.norm(built_in)
    print_table(
        ["Built in (s)", "Restated, over that", "Difference", "A Hessian product, over that"],
        [
            [
                f"{times[0]:.2f}",
                f"{times[1] / times[0]:.2f}",
                f"{difference:.0e}",
                f"{times[2] / times[0]:.1f}",
            ]
        ],
    )


if __name__ == "__main__":
    main()
