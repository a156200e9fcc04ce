"""The core's view of a problem, by whichever way the driver takes."""


def as_driver_sees(prob, **setup):
    prob.setup(**setup)
    prob.final_setup()
    problem, model = prob.driver._prepare()
    model.owner = prob  # the driver holds it only weakly
    return problem
