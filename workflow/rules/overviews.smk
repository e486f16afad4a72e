rule write_summary:
    """One row per dataset, group, family and kernel."""
    input:
        driver.inputs(paths.SUMMARY),
    output:
        report(paths.SUMMARY, caption="../report/summary.rst", category="Summary"),
    log:
        paths.log_file(paths.SUMMARY),
    localrule: True
    threads: driver.threads("overview")
    resources:
        mem_mb=driver.memory("overview"),
        runtime=driver.runtime("overview"),
    params:
        fingerprint=driver.fingerprint(paths.SUMMARY),
    run:
        driver.run(output, threads, log)


rule write_answers:
    """One row per dataset, group, model and question."""
    input:
        driver.inputs(paths.ANSWER_TABLE),
    output:
        report(paths.ANSWER_TABLE, caption="../report/answers.rst", category="Summary"),
    log:
        paths.log_file(paths.ANSWER_TABLE),
    localrule: True
    threads: driver.threads("overview")
    resources:
        mem_mb=driver.memory("overview"),
        runtime=driver.runtime("overview"),
    params:
        fingerprint=driver.fingerprint(paths.ANSWER_TABLE),
    run:
        driver.run(output, threads, log)


rule write_index:
    """The page that leads to all others."""
    input:
        driver.inputs(paths.INDEX),
    output:
        paths.INDEX,
    log:
        paths.log_file(paths.INDEX),
    localrule: True
    threads: driver.threads("overview")
    resources:
        mem_mb=driver.memory("overview"),
        runtime=driver.runtime("overview"),
    params:
        fingerprint=driver.fingerprint(paths.INDEX),
    run:
        driver.run(output, threads, log)
