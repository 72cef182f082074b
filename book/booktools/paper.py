"""Numbers that Ritmeester and Meyer-Ortmanns (2022) print, and that several pages use."""

# Table 1: k3 to k8 of standardized one-second increments
WIND_CUMULANTS = [4.198, 141.5, 2.826e3, 1.113e5, 3.847e6, 1.836e8]
SOLAR_CUMULANTS = [-2.497, 124.6, -898.7, 3.992e4, -4.310e5, 2.135e7]
CUMULANTS = {"wind": WIND_CUMULANTS, "solar": SOLAR_CUMULANTS}

CONSTANT = 5.05  # ln(mean time / s) less the action, for Gaussian noise; Fig. 8 uses it too

# Table 3: the relative errors of the compound Poisson method at the orders 4, 6, 8, 10 and 12
POISSON_ERRORS = {
    "wind": [0.021, 0.021, 0.025, 0.034, 0.053],
    "solar": [0.024, 0.049, 0.085, 0.152, 0.302],
}
