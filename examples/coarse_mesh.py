"""Optimize a flexible wing on a fine mesh, and let a coarse mesh do most of the work.

Needs the `openaerostruct` extra. The answer is the fine mesh's own optimum.
"""

from openmdao_maestro import MaestroDriver

if __package__:
    from examples.openaerostruct_wing import build
else:  # run as a script, beside the wing's own file
    from openaerostruct_wing import build


def main():
    coarse = build(None, spanwise=7, chordwise=2)
    driver = MaestroDriver(
        blocks={"flight": ["cruise.L_equals_W", "cruise.wing_perf.failure"]},
        low_fidelity={"flight": coarse, "objective": coarse},
    )
    prob = build(driver, spanwise=7, chordwise=9)
    prob.run_driver()

    print(f"\nFuel burn on the fine mesh: {prob.get_val('cruise.fuelburn', 'kg').item():.0f} kg")
    return prob


if __name__ == "__main__":
    main()
