# config/README.md lists every key. The settings up to `datasets` can be overridden per dataset.

families: [exponential, weibull, lognormal]

# The first kernel decides the verdict. cvm is the paper's; ad looks harder at the tails;
# adaptive also finds local bumps.
kernels: [cvm]

# auto picks the calibration that holds its level best for the design.
calibration: auto
alpha: 0.05
bootstrap: {draws: 999, multipliers: mammen, seed: 0}

# `columns` says which column plays which role, and the design follows from the roles.
# data/README.md describes and credits these files.
datasets:
  aircondit: # complete
    path: data/aircondit.csv
    columns: {time: hours}

  lung: # right-censored
    path: data/lung.csv
    columns: {time: time, event: status}
    event_value: 2
    # Each model's answer, with an interval, goes to the page and to results/answers.csv.
    questions:
      - {quantity: quantile, at: 0.5} # the median
      - {quantity: mean, at: 1825} # the mean over five years, which is beyond the data

  lung_regression:
    path: data/lung.csv
    columns: {time: time, event: status}
    event_value: 2
    covariates: [age, sex]
    families: [weibull, lognormal]

  channing: # left-truncated and right-censored
    path: data/channing.csv
    columns: {time: age, event: death, entry: ageentry}
    families: [weibull, lognormal, gompertz, {family: spline, options: {knots: 3}}]

  turbine: # current status, as a frequency table
    path: data/turbine.csv
    columns: {inspection: hours, event: cracked, count: wheels}

  breast_cosmesis: # interval-censored
    path: data/breast_cosmesis.csv
    columns: {lower: lower, upper: upper}

  simulated_non_detects: # left-censored, with cells such as <0.5
    path: data/simulated_non_detects.csv
    columns: {time: arsenic}
    families: [lognormal, gamma]

  simulated_double_truncation: # its columns bear the roles' names
    path: data/simulated_double_truncation.csv
    families: [exponential, gamma]
