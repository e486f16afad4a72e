# Power: how often is a wrong family rejected?
#   snakemake --cores 8 --configfile config/power.yaml
# docs/studies.md has the results.

studies:
  # The five alternatives on which the shares of `adaptive` were chosen, with other random numbers.
  power_n50: &tuning
    design:
      entry: {family: exponential, params: {rate: 1}, offset: -1}
      window: 4
    null_family: exponential
    truths:
      gamma_0.5: {family: gamma, params: {shape: 0.5, rate: 1}}
    sizes: [50]
    trials: 2000
    chunk: 1000
    kernels: [cvm, ad, gaussian, laplace, adaptive]
    calibrations: [auto, multiplier]

  power_n100:
    <<: *tuning
    truths:
      gamma_1.5: {family: gamma, params: {shape: 1.5, rate: 1}}
    sizes: [100]

  power_n200:
    <<: *tuning
    truths:
      gamma_0.8: {family: gamma, params: {shape: 0.8, rate: 1}}
      gamma_1.2: {family: gamma, params: {shape: 1.2, rate: 1}}
      bump:
        mixture:
          - {share: 0.88, family: exponential, params: {rate: 1}}
          - {share: 0.12, family: normal, params: {mu: 1, sigma: 0.05}}
    sizes: [200]

  # Alternatives that played no part in that choice.
  power_ltrc: &fresh
    <<: *tuning
    design: &ltrc
      entry: &entry {family: uniform, params: {low: 0, high: 1}}
      follow_up: &follow_up {family: exponential, params: {rate: 0.4}}
    null_family: weibull
    truths:
      lognormal: &lognormal {family: lognormal, params: {mu: -0.3, sigma: 0.8}}
      loglogistic: {family: loglogistic, params: {shape: 3, scale: 1}}
      two_modes: &two_modes
        mixture:
          - {share: 0.5, family: weibull, params: {shape: 3, scale: 0.6}}
          - {share: 0.5, family: weibull, params: {shape: 5, scale: 1.5}}
      late_spike:
        mixture:
          - {share: 0.9, family: weibull, params: {shape: 1.5, scale: 1}}
          - {share: 0.1, family: normal, params: {mu: 1.4, sigma: 0.05}}
    sizes: [200]
    trials: 1000

  power_current_status:
    <<: *fresh
    design: &current_status
      inspection: {family: uniform, params: {low: 0, high: 2}}
    sizes: [400]

  # One wrong family under each of gofcore's extensions.
  power_interval: &extension
    design:
      visits: &visits {gap: {family: exponential, params: {rate: 3}}, number: 5}
    null_family: weibull
    truths: {lognormal: *lognormal}
    sizes: [100, 400]
    trials: 1000

  power_interval_entry:
    <<: *extension
    design: {entry: *entry, visits: *visits}

  power_nondetects:
    <<: *extension
    design: {detection_limit: 0.605}

  power_regression_ltrc: &regression
    <<: *extension
    calibrations: [model]
    design:
      <<: *ltrc
      covariates: &covariates
        x1: {law: {family: normal, params: {mu: 0, sigma: 1}}, coefficient: 0.3}
        x2: {law: {family: bernoulli, params: {p: 0.5}}, coefficient: -0.4}
        x3: {law: {family: uniform, params: {low: 0, high: 1}}, coefficient: 0.4}

  power_regression_double_truncation:
    <<: *regression
    design:
      entry: {family: exponential, params: {rate: 1}, offset: -0.5}
      window: 3.5
      covariates: *covariates

  power_regression_current_status:
    <<: *regression
    design: {<<: *current_status, covariates: *covariates}

  power_gengamma:
    <<: *extension
    design: {follow_up: *follow_up}
    null_family: gengamma
    truths: {two_modes: *two_modes}

  power_rounded:
    <<: *extension
    design: {resolution: 1, tabulate: true}
    truths:
      gamma: {family: gamma, params: {shape: 3.5, rate: 0.95}}
    sizes: [1000]

  # Wrong regressions: three normal covariates, and a spread of 0.6 in log time. Each flaw is
  # tested as a Weibull that is linear in all three.
  power_square_ltrc: &flawed
    design:
      <<: *ltrc
      covariates: &square
        x1: {<<: &x {law: {family: normal, params: {mu: 0, sigma: 1}}, coefficient: 0.3}, square: 0.25}
        x2: &x2 {<<: *x, coefficient: -0.3}
        x3: &x3 {<<: *x, coefficient: 0}
    truths: {weibull: {family: weibull, params: {shape: 1.666667, scale: 1}}}
    sizes: [200]
    trials: 400

  power_product_ltrc:
    <<: *flawed
    design:
      <<: *ltrc
      covariates: &product {x1: {<<: *x, interactions: {x2: 0.35}}, x2: *x2, x3: *x3}

  power_spread_ltrc:
    <<: *flawed
    design:
      <<: *ltrc
      covariates: &spread {x1: {<<: *x, spread: 0.3}, x2: *x2, x3: *x3}

  power_square_double_truncation:
    <<: *flawed
    design:
      <<: &windows {entry: {family: exponential, params: {rate: 1}, offset: -0.5}, window: 3.5}
      covariates: *square

  power_product_double_truncation: {<<: *flawed, design: {<<: *windows, covariates: *product}}
  power_spread_double_truncation: {<<: *flawed, design: {<<: *windows, covariates: *spread}}

  power_square_visits:
    <<: *flawed
    design: {visits: &six_visits {<<: *visits, number: 6}, covariates: *square}

  power_product_visits: {<<: *flawed, design: {visits: *six_visits, covariates: *product}}
  power_spread_visits: {<<: *flawed, design: {visits: *six_visits, covariates: *spread}}

  # Flaws that played no part in the design of the checks
  power_step_ltrc:
    <<: *flawed
    design: {<<: *ltrc, covariates: {x1: {<<: *x, step: 0.6}, x2: *x2, x3: *x3}}

  power_left_out_ltrc:
    <<: *flawed
    design: {<<: *ltrc, covariates: {x1: *x, x2: *x2, x3: {<<: *x, coefficient: 0.15}}}
    null_family: {family: weibull, formula: x1 + x2}

  power_odds_ltrc:
    <<: *flawed
    design:
      <<: *ltrc
      effect: po
      covariates: {x1: {<<: *x, coefficient: 1.5}, x2: *x2, x3: *x3}

  power_standardized:
    <<: *fresh
    design: *current_status
    score: standardized
    trials: 250
    bootstrap: {draws: 99}
    sizes: [400]
    kernels: [cvm]
    calibrations: [auto]
