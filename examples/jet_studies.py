"""Take the supersonic business jet through the questions that follow a first optimization.

Needs the `plot` extra. Under `mpirun`, the processes share the starts and the points of the front.
"""

from openmdao_maestro import multistart, pareto

if __package__:
    from examples import supersonic_business_jet
else:  # run as a script, beside the jet's own file
    import supersonic_business_jet


def main(starts=8, points=5):
    prob = supersonic_business_jet.build().setup()
    driver = prob.driver
    say = print if prob.comm.rank == 0 else lambda *_: None

    say("Is there a better optimum?\n")
    optima = multistart(prob, starts)
    optima.plot("jet_optima.png")

    say("\nWhat does 1 % more of each assumption cost?\n")
    slopes = driver.sensitivities(list(supersonic_business_jet.ASSUMPTIONS))
    for name, slope in slopes.items():
        say(f"{name:>20} {0.01 * (slope * prob.get_val(name)).item():7.1f} nmi")
    driver.write_report("jet.html")

    say("\nWhat if the engines must be run more gently?\n")
    sweeps, ranges = [], []
    driver.options.update({"warm_start": True, "disp": False, "callback": sweeps.append})
    for limit in (0.95, 0.9, 0.85):
        prob.model.aircraft.propulsion.set_constraint_options("throttle_ratio", upper=limit)
        prob.run_driver()
        ranges.append(driver.solution.objective)
        if sweeps:  # the callback runs on the first process
            say(f"throttle {limit:.0%}: {ranges[-1]:.0f} nmi, {sweeps[-1].runs} model runs")

    say("\nHow does range trade against weight?\n")
    front = pareto(prob, ["range", "total_weight"], points, maximize=["range"])
    say(front)
    front.write_csv("jet_front.csv")
    return optima, slopes, ranges, front


if __name__ == "__main__":
    main()
