rule ingest_data:
    """Read and check a data file."""
    input:
        driver.inputs(paths.SAMPLE),
    output:
        paths.SAMPLE,
    log:
        paths.log_file(paths.SAMPLE),
    group:
        driver.group_if_short("ingest", "small_dataset")
    threads: driver.threads("ingest")
    resources:
        mem_mb=driver.memory("ingest"),
        runtime=driver.runtime("ingest"),
    params:
        fingerprint=driver.fingerprint(paths.SAMPLE),
    run:
        driver.run(output, threads, log)


rule record_settings:
    """What was asked of the results, but changes no stored number."""
    input:
        driver.inputs(paths.SETTINGS),
    output:
        paths.SETTINGS,
    log:
        paths.log_file(paths.SETTINGS),
    localrule: True
    threads: driver.threads("settings")
    resources:
        mem_mb=driver.memory("settings"),
        runtime=driver.runtime("settings"),
    params:
        fingerprint=driver.fingerprint(paths.SETTINGS),
    run:
        driver.run(output, threads, log)


rule fit_null:
    """Fit a family by conditional maximum likelihood."""
    input:
        driver.inputs(paths.FIT),
    output:
        paths.FIT,
    log:
        paths.log_file(paths.FIT),
    group:
        driver.group_if_short("fit", "small_dataset")
    threads: driver.threads("fit")
    resources:
        mem_mb=driver.memory("fit"),
        runtime=driver.runtime("fit"),
    params:
        fingerprint=driver.fingerprint(paths.FIT),
    run:
        driver.run(output, threads, log)


rule build_gram:
    """Factor the projected Gram matrix, and compute the statistic."""
    input:
        driver.inputs(paths.GRAM),
    output:
        paths.GRAM,
    log:
        paths.log_file(paths.GRAM),
    group:
        driver.group_if_short("gram", "small_dataset")
    threads: driver.threads("gram")
    resources:
        mem_mb=driver.memory("gram"),
        runtime=driver.runtime("gram"),
    params:
        fingerprint=driver.fingerprint(paths.GRAM),
    run:
        driver.run(output, threads, log)


rule draw_bootstrap:
    """Calibrate the statistic, and locate the misfit."""
    input:
        driver.inputs(paths.BOOTSTRAP),
    output:
        paths.BOOTSTRAP,
    log:
        paths.log_file(paths.BOOTSTRAP),
    group:
        driver.group_if_short("bootstrap", "small_dataset")
    threads: driver.threads("bootstrap")
    resources:
        mem_mb=driver.memory("bootstrap"),
        runtime=driver.runtime("bootstrap"),
    params:
        fingerprint=driver.fingerprint(paths.BOOTSTRAP),
    run:
        driver.run(output, threads, log)


rule answer_questions:
    """A fit's answers to the dataset's questions, with intervals."""
    input:
        driver.inputs(paths.ANSWERS),
    output:
        paths.ANSWERS,
    log:
        paths.log_file(paths.ANSWERS),
    group:
        driver.group_if_short("answers", "small_dataset")
    threads: driver.threads("answers")
    resources:
        mem_mb=driver.memory("answers"),
        runtime=driver.runtime("answers"),
    params:
        fingerprint=driver.fingerprint(paths.ANSWERS),
    run:
        driver.run(output, threads, log)


rule seek_advice:
    """After a rejection, the least change to the model that mends it."""
    input:
        driver.inputs(paths.ADVICE),
    output:
        paths.ADVICE,
    log:
        paths.log_file(paths.ADVICE),
    group:
        driver.group_if_short("advice", "small_dataset")
    threads: driver.threads("advice")
    resources:
        mem_mb=driver.memory("advice"),
        runtime=driver.runtime("advice"),
    params:
        fingerprint=driver.fingerprint(paths.ADVICE),
    run:
        driver.run(output, threads, log)


rule write_report:
    """One self-contained page for a dataset."""
    input:
        driver.inputs(paths.REPORT),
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
        driver.group_if_short("report", "small_dataset")
    threads: driver.threads("report")
    resources:
        mem_mb=driver.memory("report"),
        runtime=driver.runtime("report"),
    params:
        fingerprint=driver.fingerprint(paths.REPORT),
    run:
        driver.run(output, threads, log)
