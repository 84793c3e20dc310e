"""Heat in the wall of a bent pipe: a hot inlet, a heated bore, and an outside that air cools."""

import mfiga

space = mfiga.Space(mfiga.domains.pipe(), degree=3, element_size=0.2, dirichlet=["inlet"])
air, transfer = 20, 0.5
problem = mfiga.Poisson(
    space,
    f=0,
    diffusion=2,
    boundary_values={"inlet": 100},
    robin={"outer": transfer},
    flux={"outer": transfer * air, "inner": 10},  # the outlet, not named, is insulated
)
solution = problem.solve()
mfiga.write(solution.field, "pipe.vtu", name="temperature")

# Far from the inlet, all heat from the bore (radius 0.6) leaves through the outside (radius 1),
# which is therefore near 20 + 10 * 0.6 / 0.5 = 32 degrees.
outlet = solution.field([-1.5, 2.5, 1])
print(
    f"{space.size} unknowns, {solution.iterations} iterations, {outlet:.1f} degrees at the outlet"
)
