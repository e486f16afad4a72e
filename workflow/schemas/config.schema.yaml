# The one source of the config's keys and defaults. config/README.md explains them.
$schema: "https://json-schema.org/draft/2020-12/schema"
type: object
additionalProperties: false
properties:
  families: {$ref: "#/$defs/families", default: [exponential, weibull, lognormal]}
  kernels: {$ref: "#/$defs/kernels", default: [cvm]}
  score: {$ref: "#/$defs/score", default: auto}
  calibration: {$ref: "#/$defs/calibration", default: auto}
  bandwidth: {$ref: "#/$defs/bandwidth", default: null}
  alpha: {$ref: "#/$defs/alpha", default: 0.05}
  tolerance: {$ref: "#/$defs/tolerance", default: null}
  advice: {type: boolean, default: true}
  bootstrap: {$ref: "#/$defs/bootstrap", default: {}}
  datasets: {type: object, additionalProperties: {$ref: "#/$defs/dataset"}, default: {}}
  studies: {type: object, additionalProperties: {$ref: "#/$defs/study"}, default: {}}

$defs:
  # gofcore.pipeline.config.read_schema gives each of these the `enum` that the code has.
  effect: {}
  kernel: {}
  score: {}
  calibration: {}
  multipliers: {}
  quantity: {}

  values: {type: object, additionalProperties: {type: number}}
  column: {type: [string, integer]}
  column_or_value: {type: [string, number]}
  column_list: {type: [string, integer, array], items: {$ref: "#/$defs/column"}}
  positive: {type: number, exclusiveMinimum: 0}
  family:
    type: [string, object]
    additionalProperties: false
    required: [family]
    properties:
      family: {type: string}
      fixed: {$ref: "#/$defs/values"}
      formula: {type: string}
      effect: {$ref: "#/$defs/effect"}
      ancillary: {type: object, additionalProperties: {type: string}}
      options: {type: object}
      covariates: {$ref: "#/$defs/column_list"}
      name: {type: string}
  families: {type: array, items: {$ref: "#/$defs/family"}}
  kernels:
    type: array
    minItems: 1
    uniqueItems: true
    items: {$ref: "#/$defs/kernel"}
  bandwidth: {type: [number, "null"], minimum: 0.01, maximum: 10}
  alpha: {type: number, exclusiveMinimum: 0, exclusiveMaximum: 1}
  tolerance: {type: [number, "null"], exclusiveMinimum: 0, exclusiveMaximum: 1}
  question:
    type: object
    additionalProperties: false
    required: [quantity]
    properties:
      quantity: {$ref: "#/$defs/quantity"}
      at: {type: [number, array, "null"], items: {type: number}}
      covariates:
        type: [object, "null"]
        additionalProperties:
          {type: [string, number, boolean, array], items: {type: [string, number, boolean]}}
      given: {type: [array, "null"], items: {anyOf: [{type: [number, "null"]}, {const: None}]}}
      level: {$ref: "#/$defs/alpha"}
  bootstrap:
    type: object
    additionalProperties: false
    properties:
      draws: {type: integer, minimum: 1, maximum: 10000000, default: 999}
      multipliers: {$ref: "#/$defs/multipliers", default: mammen}
      seed: {type: integer, minimum: 0, maximum: 9223372036854775807, default: 0}

  dataset:
    type: object
    additionalProperties: false
    required: [path]
    properties:
      path: {type: string, minLength: 1}
      optional: {type: boolean}
      predictions: {type: [string, object], additionalProperties: {type: string}}
      columns:
        type: object
        additionalProperties: false
        properties:
          time: {$ref: "#/$defs/column"}
          event: {$ref: "#/$defs/column"}
          censored: {$ref: "#/$defs/column"}
          cause: {$ref: "#/$defs/column"}
          entry: {$ref: "#/$defs/column_or_value"}
          trunc_lower: {$ref: "#/$defs/column_or_value"}
          trunc_upper: {$ref: "#/$defs/column_or_value"}
          inspection: {$ref: "#/$defs/column"}
          lower: {$ref: "#/$defs/column"}
          upper: {$ref: "#/$defs/column"}
          detection_limit: {$ref: "#/$defs/column_or_value"}
          origin: {$ref: "#/$defs/column_or_value"}
          count: {$ref: "#/$defs/column"}
          cluster: {$ref: "#/$defs/column"}
          weight: {$ref: "#/$defs/column"}
      event_value:
        type: [string, number, boolean, array]
        items: {type: [string, number, boolean]}
      no_event:
        type: [string, number, boolean, array]
        items: {type: [string, number, boolean]}
      censoring: {enum: [right, left]}
      unit: {type: string, pattern: "^(second|minute|hour|day|week|month|year)s?$"}
      date_format: {type: string}
      shift: {anyOf: [{type: number}, {const: min}]}
      resolution: {$ref: "#/$defs/positive"}
      rounding: {enum: [nearest, down, up, difference, none]}
      window_edges: {enum: [whole, middle]}
      covariates: {$ref: "#/$defs/column_list"}
      categorical: {$ref: "#/$defs/column_list"}
      by: {$ref: "#/$defs/column_list"}
      invalid_rows: {enum: [error, drop]}
      missing_limits: {enum: [error, open]}
      sheet: {type: string}
      delimiter: {type: string}
      decimal: {enum: [".", ","]}
      encoding: {type: string}
      families: {$ref: "#/$defs/families"}
      kernels: {$ref: "#/$defs/kernels"}
      score: {$ref: "#/$defs/score"}
      calibration: {$ref: "#/$defs/calibration"}
      bandwidth: {$ref: "#/$defs/bandwidth"}
      alpha: {$ref: "#/$defs/alpha"}
      tolerance: {$ref: "#/$defs/tolerance"}
      advice: {type: boolean}
      focus: {type: [string, "null"], default: null}
      questions: {type: array, items: {$ref: "#/$defs/question"}, default: []}
      bootstrap: {$ref: "#/$defs/bootstrap"}

  distribution:
    type: [number, object]
    additionalProperties: false
    properties:
      family: {type: string}
      params: {$ref: "#/$defs/values"}
      options: {type: object}
      offset: {type: number}
      share: {$ref: "#/$defs/positive"}
      mixture: &mixture
        type: array
        minItems: 1
        items: {type: object, $ref: "#/$defs/distribution"}
  truth:
    type: object
    additionalProperties: false
    properties:
      family: {type: string}
      params: {$ref: "#/$defs/values"}
      options: {type: object}
      offset: {type: number}
      mixture: *mixture
      published:
        type: object
        additionalProperties: false
        required: [rates, trials]
        properties:
          rates: {$ref: "#/$defs/values"}
          trials: {type: integer, minimum: 1}
          truncated: {type: number}
  design:
    type: object
    additionalProperties: false
    properties:
      entry: {$ref: "#/$defs/distribution"}
      window: {$ref: "#/$defs/distribution"}
      upper_limit: {$ref: "#/$defs/distribution"}
      follow_up: {$ref: "#/$defs/distribution"}
      inspection: {$ref: "#/$defs/distribution"}
      detection_limit: {$ref: "#/$defs/distribution"}
      visits:
        type: object
        additionalProperties: false
        required: [gap, number]
        properties:
          gap: {$ref: "#/$defs/distribution"}
          number: {type: integer, minimum: 1, maximum: 1000}
      resolution: {$ref: "#/$defs/positive"}
      window_edges: {enum: [whole, middle]}
      rounding: {enum: [nearest, difference]}
      readouts: {type: array, minItems: 1, items: {type: number}}
      clusters:
        type: object
        additionalProperties: false
        required: [size, correlation]
        properties:
          size: {type: integer, minimum: 1}
          correlation: {type: number, minimum: 0, maximum: 1}
      subcohort: {type: number, exclusiveMinimum: 0, maximum: 1}
      effect: {enum: [aft, ph, po]}
      groups: {type: integer, minimum: 1, maximum: 1000}
      tabulate: {type: boolean}
      covariates:
        type: object
        additionalProperties:
          type: object
          additionalProperties: false
          required: [law, coefficient]
          properties:
            law: {$ref: "#/$defs/distribution"}
            coefficient: {type: number}
            square: {type: number}
            step: {type: number}
            spread: {type: number}
            interactions: {$ref: "#/$defs/values"}
  study:
    type: object
    additionalProperties: false
    required: [truths, sizes]
    properties:
      design: {$ref: "#/$defs/design", default: {}}
      truths: {type: object, minProperties: 1, additionalProperties: {$ref: "#/$defs/truth"}}
      null_family: {$ref: "#/$defs/family"}
      sizes:
        type: array
        minItems: 1
        uniqueItems: true
        items: {type: integer, minimum: 2, maximum: 50000000}
      trials: {type: integer, minimum: 1, maximum: 10000000, default: 1000}
      chunk: {type: integer, minimum: 1, default: 500}
      alphas: {type: array, minItems: 1, uniqueItems: true, items: {$ref: "#/$defs/alpha"}}
      calibrations:
        type: array
        minItems: 1
        uniqueItems: true
        items: {$ref: "#/$defs/calibration"}
      kernels: {$ref: "#/$defs/kernels"}
      score: {$ref: "#/$defs/score"}
      bandwidth: {$ref: "#/$defs/bandwidth"}
      bootstrap: {$ref: "#/$defs/bootstrap"}
