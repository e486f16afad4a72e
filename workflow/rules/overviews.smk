rule write_summary:
    """One row per dataset, group, family and kernel."""
    input:
        job=paths.job_file(paths.SUMMARY),
        artifacts=upstream(paths.SUMMARY),
    output:
        report(paths.SUMMARY, caption="../report/summary.rst", category="Summary"),
    log:
        paths.log_file(paths.SUMMARY),
    localrule: True
    threads: threads_for("overview")
    resources:
        mem_mb=memory_for("overview"),
        runtime=runtime_for("overview"),
    params:
        fingerprint=fingerprint(paths.SUMMARY),
    shell:
        RUN_STAGE


rule write_index:
    """The page that leads to all others."""
    input:
        job=paths.job_file(paths.INDEX),
        results=upstream(paths.INDEX),
    output:
        paths.INDEX,
    log:
        paths.log_file(paths.INDEX),
    localrule: True
    threads: threads_for("overview")
    resources:
        mem_mb=memory_for("overview"),
        runtime=runtime_for("overview"),
    params:
        fingerprint=fingerprint(paths.INDEX),
    shell:
        RUN_STAGE
