# The level audit: how often is a true family rejected?
#   snakemake --cores 8 --configfile config/level.yaml
# With no null_family, each true law is tested against its own family. `multiplier` is the
# paper's calibration. docs/studies.md has the results.

studies:
  # The paper's designs
  level_complete: &core
    design: {}
    truths:
      exponential: {family: exponential, params: {rate: 1}}
      weibull: &weibull {family: weibull, params: {shape: 1.5, scale: 1}}
      lognormal: &lognormal {family: lognormal, params: {mu: -0.3, sigma: 0.8}}
    sizes: [50, 200]
    trials: 4000
    chunk: 1000
    kernels: [cvm, ad, adaptive]
    calibrations: [auto, multiplier]
    alphas: [0.05, 0.01]

  level_double_truncation:
    <<: *core
    design: &strong_truncation
      entry: {family: exponential, params: {rate: 1}, offset: -0.5}
      window: 3.5

  level_ltrc:
    <<: *core
    design: &ltrc
      entry: &entry {family: uniform, params: {low: 0, high: 1}}
      follow_up: &follow_up {family: exponential, params: {rate: 0.4}}

  level_ltrc_heavy:
    <<: *core
    design:
      entry: *entry
      follow_up: {family: uniform, params: {low: 0, high: 0.45}}

  level_current_status:
    <<: *core
    design: &current_status
      inspection: {family: uniform, params: {low: 0, high: 2}}

  # gofcore's extensions
  level_interval: &extension
    <<: *core
    design:
      visits: &visits {gap: {family: exponential, params: {rate: 3}}, number: 5}
    truths: {weibull: *weibull}
    sizes: [100, 400]
    kernels: [cvm]

  level_interval_entry:
    <<: *extension
    design: {entry: *entry, visits: *visits}

  level_nondetects:
    <<: *extension
    design: {detection_limit: 0.605} # the true law's 40% point
    truths: {lognormal: *lognormal}

  level_regression_ltrc: &regression # the level_checks cells below have the default calibration
    <<: *extension
    calibrations: [model, multiplier]
    design:
      <<: *ltrc
      covariates: &covariates
        x1: {law: {family: normal, params: {mu: 0, sigma: 1}}, coefficient: 0.3}
        x2: {law: {family: bernoulli, params: {p: 0.5}}, coefficient: -0.4}
        x3: {law: {family: uniform, params: {low: 0, high: 1}}, coefficient: 0.4}

  level_regression_double_truncation:
    <<: *regression
    design: {<<: *strong_truncation, covariates: *covariates}

  level_regression_current_status:
    <<: *regression
    design: {<<: *current_status, covariates: *covariates}

  level_gengamma:
    <<: *extension
    design: {follow_up: *follow_up}
    truths:
      gengamma: {family: gengamma, params: {mu: 0, sigma: 0.7, Q: 0.5}}

  level_rounded: &rounded
    <<: *extension
    design: {resolution: 1, tabulate: true} # about 12 distinct values
    truths:
      weibull: {family: weibull, params: {shape: 2, scale: 4.2}}
    sizes: [1000]

  # Here the censoring times and the limits are rounded too.
  level_rounded_censored:
    <<: *rounded
    design:
      resolution: 1
      tabulate: true
      follow_up: {family: uniform, params: {low: 0, high: 12}}

  level_rounded_entry_whole: # the wrong `window_edges` for these data
    <<: *rounded
    design: &rounded_entry
      resolution: 1
      tabulate: true
      entry: {family: uniform, params: {low: 0, high: 4}}

  level_rounded_entry:
    <<: *rounded
    design: {<<: *rounded_entry, window_edges: middle}

  level_rounded_double_truncation:
    <<: *rounded
    design: {<<: *rounded_entry, window: 5, window_edges: middle}

  level_interval_other_kernels:
    <<: *extension
    sizes: [100]
    kernels: [ad, gaussian, laplace, adaptive]
    calibrations: [auto]

  level_groups:
    <<: *extension
    design: {<<: *ltrc, groups: 3} # a rejection in any group, after Holm's adjustment
    sizes: [100]

  # Differences of whole dates, as in an outbreak's line list
  level_dates: &dates
    <<: *extension
    design: &whole_days {resolution: 1, rounding: difference, tabulate: true}
    truths:
      lognormal: {family: lognormal, params: {mu: 0.470004, sigma: 0.45}} # median 1.6 days
    sizes: [500]
    trials: 2000

  level_dates_last_date:
    <<: *dates
    design:
      <<: *whole_days
      upper_limit: {family: exponential, params: {rate: 0.15}} # cases grow by 15% a day

  level_dates_regression:
    <<: *dates
    design:
      resolution: 1
      rounding: difference
      follow_up: {family: uniform, params: {low: 0, high: 8}}
      covariates: {x: {law: {family: bernoulli, params: {p: 0.5}}, coefficient: 0.3}}
    sizes: [200]
    trials: 1000
    calibrations: [auto]

  # Other models than a shift in time
  level_ph: &model
    <<: *extension
    design: {<<: *ltrc, covariates: *covariates, effect: ph}
    truths: {lognormal: *lognormal}
    null_family: {family: lognormal, effect: ph}
    sizes: [200]
    trials: 2000
    calibrations: [auto]

  level_po:
    <<: *model
    design: {<<: *ltrc, covariates: *covariates, effect: po}
    truths: {weibull: *weibull}
    null_family: {family: weibull, effect: po}

  level_ancillary:
    <<: *model
    design:
      <<: *ltrc
      covariates:
        <<: *covariates
        x2: {law: {family: bernoulli, params: {p: 0.5}}, coefficient: -0.4, spread: 0.4}
    truths: {weibull: *weibull}
    null_family: {family: weibull, ancillary: {shape: x2}}

  # p_any, with three normal covariates and a spread of 0.6 in log time
  level_checks_ltrc: &checks
    design:
      <<: *ltrc
      covariates: &three
        x1: &x {law: {family: normal, params: {mu: 0, sigma: 1}}, coefficient: 0.3}
        x2: &minus_x {<<: *x, coefficient: -0.3}
        x3: &idle_x {<<: *x, coefficient: 0}
    truths: {weibull: {family: weibull, params: {shape: 1.666667, scale: 1}}}
    sizes: [60, 200]
    trials: 2000
    bootstrap: {draws: 39} # exact at 5%, and cheap for the cells that refit

  level_checks_double_truncation:
    <<: *checks
    design: {<<: *strong_truncation, covariates: *three}

  level_checks_interval:
    <<: *checks
    design: {visits: {<<: *visits, number: 6}, covariates: *three}

  level_checks_current_status:
    <<: *checks
    design: {<<: *current_status, covariates: *three}
    sizes: [400]

  # Where the large-sample calibrations fail
  level_8_covariates: &hard
    design:
      follow_up: *follow_up
      covariates: &eight
        {<<: *three, x4: *x, x5: *minus_x, x6: *idle_x, x7: *idle_x, x8: *idle_x}
    truths: {weibull: *weibull}
    sizes: [60]
    trials: 2000
    alphas: [0.05, 0.01]
    bootstrap: {draws: 99} # exact at 1%

  level_20_covariates:
    <<: *hard
    design:
      follow_up: *follow_up
      covariates:
        {<<: *eight, x9: *x, x10: *minus_x, x11: *idle_x, x12: *idle_x, x13: *idle_x, x14: *idle_x,
         x15: *idle_x, x16: *idle_x, x17: *idle_x, x18: *idle_x, x19: *idle_x, x20: *idle_x}
    sizes: [200]

  level_readouts:
    <<: *hard
    design: {readouts: [0.25, 0.5, 0.75, 1, 1.5]}
    sizes: [50]

  level_readouts_few_failures:
    <<: *hard
    design: {readouts: [24, 48, 96, 168, 500, 1000]}
    truths: {weibull: {family: weibull, params: {shape: 1.2, scale: 2000}}}
    sizes: [50]

  level_clusters: &clusters
    <<: *hard
    design: {follow_up: *follow_up, clusters: {size: 4, correlation: 0.6}}
    sizes: [200]
    bootstrap: {draws: 999}

  level_clusters_regression:
    <<: *clusters
    design: {follow_up: *follow_up, clusters: {size: 4, correlation: 0.6}, covariates: *three}

  level_case_cohort:
    <<: *clusters
    design:
      follow_up: {family: uniform, params: {low: 0, high: 0.35}} # 9% have the event
      subcohort: 0.15
      covariates: *three
    sizes: [2000]

  level_standardized:
    <<: *core
    design: *current_status
    truths: {lognormal: *lognormal}
    score: standardized
    bootstrap: {draws: 39}
    alphas: [0.05]
    trials: 2000
    kernels: [cvm]
    calibrations: [auto]
