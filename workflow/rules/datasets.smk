rule ingest_data:
    """Read and check a data file."""
    input:
        job=paths.job_file(paths.SAMPLE),
        data=data_file,
    output:
        paths.SAMPLE,
    log:
        paths.log_file(paths.SAMPLE),
    group:
        group_if_short("ingest", "small_dataset")
    threads: threads_for("ingest")
    resources:
        mem_mb=memory_for("ingest"),
        runtime=runtime_for("ingest"),
    params:
        fingerprint=fingerprint(paths.SAMPLE),
    shell:
        RUN_STAGE


rule fit_null:
    """Fit a family by conditional maximum likelihood."""
    input:
        job=paths.job_file(paths.FIT),
        sample=paths.SAMPLE,
    output:
        paths.FIT,
    log:
        paths.log_file(paths.FIT),
    group:
        group_if_short("fit", "small_dataset")
    threads: threads_for("fit")
    resources:
        mem_mb=memory_for("fit"),
        runtime=runtime_for("fit"),
    params:
        fingerprint=fingerprint(paths.FIT),
    shell:
        RUN_STAGE


rule build_gram:
    """Factor the projected Gram matrix, and compute the statistic."""
    input:
        job=paths.job_file(paths.GRAM),
        sample=paths.SAMPLE,
        fit=paths.FIT,
    output:
        paths.GRAM,
    log:
        paths.log_file(paths.GRAM),
    group:
        group_if_short("gram", "small_dataset")
    threads: threads_for("gram")
    resources:
        mem_mb=memory_for("gram"),
        runtime=runtime_for("gram"),
    params:
        fingerprint=fingerprint(paths.GRAM),
    shell:
        RUN_STAGE


rule draw_bootstrap:
    """Calibrate the statistic, and locate the misfit."""
    input:
        job=paths.job_file(paths.BOOTSTRAP),
        fit=paths.FIT,
        gram=paths.GRAM,
    output:
        paths.BOOTSTRAP,
    log:
        paths.log_file(paths.BOOTSTRAP),
    group:
        group_if_short("bootstrap", "small_dataset")
    threads: threads_for("bootstrap")
    resources:
        mem_mb=memory_for("bootstrap"),
        runtime=runtime_for("bootstrap"),
    params:
        fingerprint=fingerprint(paths.BOOTSTRAP),
    shell:
        RUN_STAGE


rule write_report:
    """One self-contained page for a dataset."""
    input:
        job=paths.job_file(paths.REPORT),
        artifacts=upstream(paths.REPORT),
    output:
        page=report(
            paths.REPORT,
            caption="../report/dataset.rst",
            category="Datasets",
            labels={"dataset": "{dataset}"},
        ),
        figures=directory(paths.FIGURES),
    log:
        paths.log_file(paths.REPORT),
    group:
        group_if_short("report", "small_dataset")
    threads: threads_for("report")
    resources:
        mem_mb=memory_for("report"),
        runtime=runtime_for("report"),
    params:
        fingerprint=fingerprint(paths.REPORT),
    shell:
        RUN_STAGE
