# Level and power of the richer families.
#   snakemake --cores 8 --configfile config/families.yaml
# With no null_family, each true law is tested against its own family. docs/families.md has the
# results.

studies:
  level_cure: &level
    design:
      follow_up: {family: uniform, params: {low: 1, high: 6}}
    truths:
      cure: {family: cure, params: {cured: 0.3, shape: 1.5, scale: 1}}
    sizes: [200]
    trials: 2000
    chunk: 500
    kernels: [cvm]
    calibrations: [auto]
    alphas: [0.05]
    bootstrap: {draws: 199}

  level_mixture:
    <<: *level
    design: {}
    truths:
      normals:
        family: mixture
        options: &two_normals {components: [normal, normal]}
        params: {share1: 0.4, mu1: 0, sigma1: 1, mu2: 5, sigma2: 1.5}

  level_spline: # the knots are known
    <<: *level
    design: &ltrc
      entry: {family: uniform, params: {low: 0, high: 0.5}}
      follow_up: {family: exponential, params: {rate: 0.3}}
    truths:
      spline:
        family: spline
        options: {knots: [0.7, 1.6], boundary: [0.1, 5]}
        params: {gamma0: 0.2, gamma1: 2, gamma2: 0.05, gamma3: 0.03}

  level_spline_placed: # the data place them
    <<: *level
    design: *ltrc
    truths:
      weibull: {family: weibull, params: {shape: 1.5, scale: 1}}
    null_family: &two_knots {family: spline, options: {knots: 2}}

  level_piecewise:
    <<: *level
    design: *ltrc
    truths:
      piecewise:
        family: piecewise
        options: &cuts {cuts: [0.7, 1.5]}
        params: {rate1: 0.5, rate2: 1.2, rate3: 0.7}

  level_genf:
    <<: *level
    truths:
      genf: {family: genf, params: {mu: 0, sigma: 0.5, Q: 0.3, P: 2}}
    trials: 1000

  level_extremes:
    <<: *level
    design: {}
    truths:
      gev_heavy: {family: gev, params: {mu: 0, sigma: 1, xi: 0.2}}
      gev_bounded: {family: gev, params: {mu: 0, sigma: 1, xi: -0.2}}
      gpd_heavy: {family: gpd, params: {sigma: 1, xi: 0.2}}
      gpd_bounded: {family: gpd, params: {sigma: 1, xi: -0.2}}

  level_weibull3:
    <<: *level
    design: {}
    bootstrap: {draws: 99}
    truths:
      regular: {family: weibull3, params: {shape: 3, scale: 1, threshold: 1}}
      irregular: {family: weibull3, params: {shape: 1.5, scale: 1, threshold: 1}}

  level_near_irregular: # the fitted law falls on either side of the border
    <<: *level
    design: {}
    bootstrap: {draws: 99}
    trials: 1000
    truths:
      weibull3: {family: weibull3, params: {shape: 2.2, scale: 1, threshold: 1}}

  level_cure_regression:
    <<: *level
    design:
      follow_up: {family: uniform, params: {low: 1, high: 6}}
      covariates:
        x: {law: {family: normal, params: {mu: 0, sigma: 1}}, coefficient: 0.3}
    trials: 1000

  level_counts:
    <<: *level
    design: {}
    truths:
      poisson: {family: poisson, params: {mean: 4}}
      negbin: {family: negbin, params: {mean: 4, size: 2}}

  level_zipf:
    <<: *level
    design: {entry: 3}
    truths:
      zipf: {family: zipf, params: {a: 2.5}}

  power_cure: &power
    <<: *level
    truths:
      lognormal_base:
        family: cure
        options: {base: lognormal}
        params: {cured: 0.3, mu: -0.3, sigma: 0.7}
    null_family: cure
    trials: 500

  power_mixture:
    <<: *power
    design: {}
    truths:
      skewed_components:
        family: mixture
        options: {components: [gumbel, gumbel]}
        params: {share1: 0.4, mu1: 0.5, sigma1: 0.8, mu2: 5.7, sigma2: 1.2}
    null_family: {family: mixture, options: *two_normals}

  power_spline:
    <<: *power
    design: *ltrc
    truths:
      two_modes:
        family: mixture
        params: {share1: 0.5, shape1: 3, scale1: 0.8, shape2: 5, scale2: 2}
    null_family: *two_knots

  power_piecewise:
    <<: *power
    design: *ltrc
    truths:
      weibull: {family: weibull, params: {shape: 1.5, scale: 1}}
    null_family: {family: piecewise, options: *cuts}

  power_genf:
    <<: *power
    truths:
      late_group:
        family: mixture
        options: {components: [lognormal, loglogistic]}
        params: {share1: 0.15, mu1: 0.7, sigma1: 0.05, shape2: 3, scale2: 1}
    null_family: genf
    trials: 200

  power_gev:
    <<: *power
    design: {}
    truths:
      logistic: {family: logistic, params: {mu: 0, sigma: 1}}
    null_family: gev

  power_gpd:
    <<: *power
    design: {}
    truths:
      lognormal: {family: lognormal, params: {mu: 0, sigma: 1}}
    null_family: gpd

  power_weibull3:
    <<: *power
    design: {}
    truths:
      lognormal: {family: lognormal, params: {mu: 0, sigma: 0.4}}
    null_family: weibull3
    bootstrap: {draws: 99}

  power_poisson:
    <<: *power
    design: {}
    truths:
      negbin: {family: negbin, params: {mean: 4, size: 10}}
    null_family: poisson

  power_negbin:
    <<: *power
    design: {}
    truths:
      two_poissons:
        family: mixture
        options: {components: [poisson, poisson]}
        params: {share1: 0.5, mean1: 2, mean2: 7}
    null_family: negbin

  power_zipf:
    <<: *power
    design: {entry: 3}
    truths:
      geom: {family: geom, params: {p: 0.25}}
    null_family: zipf
