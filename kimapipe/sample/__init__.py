"""Evidence and posterior of a likelihood on the unit cube. Nothing here knows astronomy.

Points, means and covariances are in the cube's coordinates, so nothing has a physical unit.
Logarithms are natural.

    approximate likelihood  The `Problem`'s own. In a fit, the linear coefficients are integrated
                            out of it under Gaussian reference priors.
    true likelihood         The one whose evidence is wanted, with the true priors of those
                            coefficients. `Complete` gives an unbiased estimate of it.
    guide                   The mixture that nested sampling explores in place of the prior.
    proposal                The mixture that importance sampling draws from.
    component               One Student-t density of a mixture.
    level                   The part of the cube above a threshold of likelihood over guide.
    shell                   The part of a level that lies below the next.
    group                   GROUP points that are evaluated together, shape (dims, GROUP).
"""
