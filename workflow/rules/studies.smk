rule simulate_trials:
    """One chunk of the trials for one true law and sample size."""
    input:
        driver.inputs(paths.TRIALS),
    output:
        paths.TRIALS,
    log:
        paths.log_file(paths.TRIALS),
    group:
        driver.group_if_short("simulate", "short_trials")
    threads: driver.threads("simulate")
    resources:
        mem_mb=driver.memory("simulate"),
        runtime=driver.runtime("simulate"),
    params:
        fingerprint=driver.fingerprint(paths.TRIALS),
    run:
        driver.run(output, threads, log)


rule tabulate_study:
    """Rejection rates with Monte Carlo errors, and power curves."""
    input:
        driver.inputs(paths.STUDY_TABLE),
    output:
        table=paths.STUDY_TABLE,
        curves=paths.STUDY_CURVES,
        page=report(
            paths.STUDY_REPORT,
            caption="../report/study.rst",
            category="Studies",
            labels={"study": "{study}"},
        ),
    log:
        paths.log_file(paths.STUDY_TABLE),
    localrule: True
    threads: driver.threads("overview")
    resources:
        mem_mb=driver.memory("overview"),
        runtime=driver.runtime("overview"),
    params:
        fingerprint=driver.fingerprint(paths.STUDY_TABLE),
    run:
        driver.run(output, threads, log)
