# Table 1, Table S1 and the quasar analysis of Escanciano and de Uña-Álvarez (2026), with the
# paper's own calibration and beside its published values.
#   snakemake --cores 8 --configfile config/paper.yaml
# docs/studies.md has the results.

calibration: multiplier
bootstrap: {draws: 499, multipliers: mammen, seed: 0}

datasets:
  # Skipped until you supply the file. To make it, run this in R:
  #   install.packages("DTDA")
  #   data("Quasars", package = "DTDA")
  #   quasars <- setNames(Quasars, c("time", "trunc_lower", "trunc_upper"))
  #   write.csv(quasars, "data/quasars.csv", row.names = FALSE)
  quasars:
    path: data/quasars.csv
    optional: true
    shift: min
    families: [exponential]

studies:
  table1_weak_truncation: &table
    null_family: exponential
    sizes: [50, 100, 200]
    trials: 2000
    chunk: 1000
    design:
      entry: {family: exponential, params: {rate: 1}, offset: -1}
      window: 4
    truths:
      gamma_0.5:
        family: gamma
        params: {shape: 0.5, rate: 1}
        published: {rates: {50: 0.73, 100: 0.972, 200: 1}, trials: 500, truncated: 0.266}
      gamma_0.8:
        family: gamma
        params: {shape: 0.8, rate: 1}
        published: {rates: {50: 0.104, 100: 0.186, 200: 0.418}, trials: 500, truncated: 0.226}
      gamma_1:
        family: gamma
        params: {shape: 1, rate: 1}
        published: {rates: {50: 0.052, 100: 0.053, 200: 0.066}, trials: 1000, truncated: 0.209}
      gamma_1.2:
        family: gamma
        params: {shape: 1.2, rate: 1}
        published: {rates: {50: 0.108, 100: 0.184, 200: 0.286}, trials: 500, truncated: 0.197}
      gamma_1.5:
        family: gamma
        params: {shape: 1.5, rate: 1}
        published: {rates: {50: 0.33, 100: 0.526, 200: 0.864}, trials: 500, truncated: 0.189}

  table1_strong_truncation:
    <<: *table
    design:
      entry: {family: exponential, params: {rate: 1}, offset: -0.5}
      window: 3.5
    truths:
      gamma_0.5:
        family: gamma
        params: {shape: 0.5, rate: 1}
        published: {rates: {50: 0.69, 100: 0.958, 200: 1}, trials: 500, truncated: 0.434}
      gamma_0.8:
        family: gamma
        params: {shape: 0.8, rate: 1}
        published: {rates: {50: 0.104, 100: 0.176, 200: 0.36}, trials: 500, truncated: 0.364}
      gamma_1:
        family: gamma
        params: {shape: 1, rate: 1}
        published: {rates: {50: 0.061, 100: 0.071, 200: 0.054}, trials: 1000, truncated: 0.328}
      gamma_1.2:
        family: gamma
        params: {shape: 1.2, rate: 1}
        published: {rates: {50: 0.114, 100: 0.164, 200: 0.238}, trials: 500, truncated: 0.302}
      gamma_1.5:
        family: gamma
        params: {shape: 1.5, rate: 1}
        published: {rates: {50: 0.276, 100: 0.48, 200: 0.786}, trials: 500, truncated: 0.271}

  tableS1_hazard_score: # the paper's Q(1)
    <<: *table
    design: {}
    score: hazard
    truths:
      gamma_0.5:
        family: gamma
        params: {shape: 0.5, rate: 1}
        published: {rates: {50: 0.812, 100: 0.982, 200: 1}, trials: 500}
      gamma_0.8:
        family: gamma
        params: {shape: 0.8, rate: 1}
        published: {rates: {50: 0.126, 100: 0.232, 200: 0.464}, trials: 500}
      gamma_1:
        family: gamma
        params: {shape: 1, rate: 1}
        published: {rates: {50: 0.054, 100: 0.058, 200: 0.063}, trials: 1000}
      gamma_1.2:
        family: gamma
        params: {shape: 1.2, rate: 1}
        published: {rates: {50: 0.188, 100: 0.256, 200: 0.444}, trials: 500}
      gamma_1.5:
        family: gamma
        params: {shape: 1.5, rate: 1}
        published: {rates: {50: 0.552, 100: 0.842, 200: 0.984}, trials: 500}

  tableS1_conditional_score: # the paper's Q(2)
    <<: *table
    design: {}
    score: conditional
    truths:
      gamma_0.5:
        family: gamma
        params: {shape: 0.5, rate: 1}
        published: {rates: {50: 0.836, 100: 0.986, 200: 1}, trials: 500}
      gamma_0.8:
        family: gamma
        params: {shape: 0.8, rate: 1}
        published: {rates: {50: 0.13, 100: 0.254, 200: 0.49}, trials: 500}
      gamma_1:
        family: gamma
        params: {shape: 1, rate: 1}
        published: {rates: {50: 0.061, 100: 0.057, 200: 0.06}, trials: 1000}
      gamma_1.2:
        family: gamma
        params: {shape: 1.2, rate: 1}
        published: {rates: {50: 0.168, 100: 0.242, 200: 0.42}, trials: 500}
      gamma_1.5:
        family: gamma
        params: {shape: 1.5, rate: 1}
        published: {rates: {50: 0.528, 100: 0.818, 200: 0.982}, trials: 500}
