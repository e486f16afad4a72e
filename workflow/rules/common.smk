from gofcore.pipeline import paths
from gofcore.pipeline.driver import Driver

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
