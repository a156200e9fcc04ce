"""Trade the supersonic business jet's range against its weight, and plot the front.

Needs the `plot` extra.
"""

from openmdao_maestro import pareto

if __package__:
    from examples import supersonic_business_jet
else:  # run as a script, beside the jet's own file
    import supersonic_business_jet


def main():
    prob = supersonic_business_jet.build().setup()
    front = pareto(prob, objectives=["range", "total_weight"], maximize=["range"], points=11)

    print("\nrange (nmi)  wing area (ft**2)  thickness")
    for reach, design in zip(front.objectives["range"], front.designs, strict=True):
        print(f"{reach:11.0f} {design['wing_area'][0]:18.0f} {design['thickness'][0]:10.3f}")
    print(f"\nThe front is drawn in {front.plot('range_against_weight.png')}")
    return front


if __name__ == "__main__":
    main()
