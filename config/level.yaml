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

  level_regression_ltrc:
    <<: *extension
    design:
      <<: *ltrc
      covariates: &covariates
        x1: {law: {family: normal, params: {mu: 0, sigma: 1}}, coefficient: 0.3}
        x2: {law: {family: bernoulli, params: {p: 0.5}}, coefficient: -0.4}
        x3: {law: {family: uniform, params: {low: 0, high: 1}}, coefficient: 0.4}

  level_regression_double_truncation:
    <<: *extension
    design: {<<: *strong_truncation, covariates: *covariates}

  level_regression_current_status:
    <<: *extension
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
