from gofcore.pipeline.driver import Driver

# Each rule names its stage, the module of gofcore/pipeline/stages/ that does its work, to these:
#   driver.each    the files of a pattern that the config gives the job: several, one or none
#   driver.watch   the user's data, predictions or family files that the job reads. Every rule
#                  has it, as it also forces an output whose data, settings or code have changed
driver = Driver(workflow)


wildcard_constraints:
    dataset=r"(?!studies/)\w[^/]*",
    family="[^/]+",
    kernel="[^/]+",
    study="[^/]+",
    truth="[^/]+",
    size=r"\d+",
    first=r"\d+",
    last=r"\d+",
