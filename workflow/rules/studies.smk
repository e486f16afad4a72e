rule simulate_trials:
    """One chunk of the trials for one true law and sample size."""
    input:
        job=paths.job_file(paths.TRIALS),
    output:
        paths.TRIALS,
    log:
        paths.log_file(paths.TRIALS),
    group:
        group_if_short("simulate", "short_trials")
    threads: threads_for("simulate")
    resources:
        mem_mb=memory_for("simulate"),
        runtime=runtime_for("simulate"),
    params:
        fingerprint=fingerprint(paths.TRIALS),
    shell:
        RUN_STAGE


rule tabulate_study:
    """Rejection rates with Monte Carlo errors, and power curves."""
    input:
        job=paths.job_file(paths.STUDY_TABLE),
        chunks=upstream(paths.STUDY_TABLE),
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
    threads: threads_for("overview")
    resources:
        mem_mb=memory_for("overview"),
        runtime=runtime_for("overview"),
    params:
        fingerprint=fingerprint(paths.STUDY_TABLE),
    shell:
        RUN_STAGE
