rule ingest_data:
    """Read and check a data file."""
    input:
        data=driver.watch("ingest"),
    output:
        sample="results/{dataset}/sample.nc",
    log:
        "logs/{dataset}/sample.nc.log",
    group:
        driver.group_if_short("ingest", "small_dataset")
    threads: driver.threads("ingest")
    resources:
        mem_mb=driver.memory("ingest"),
        runtime=driver.runtime("ingest"),
    params:
        fingerprint=driver.fingerprint("ingest"),
    run:
        driver.run(output, threads, log)


rule ingest_for_model:
    """Read the file again, with only the covariates that a model lists."""
    input:
        sample="results/{dataset}/sample.nc",
        data=driver.watch("model_sample"),
    output:
        own_sample="results/{dataset}/{family}/sample.nc",
    log:
        "logs/{dataset}/{family}/sample.nc.log",
    group:
        driver.group_if_short("model_sample", "small_dataset")
    threads: driver.threads("model_sample")
    resources:
        mem_mb=driver.memory("model_sample"),
        runtime=driver.runtime("model_sample"),
    params:
        fingerprint=driver.fingerprint("model_sample"),
    run:
        driver.run(output, threads, log)


rule record_settings:
    """What was asked of the results, but changes no stored number."""
    input:
        driver.watch("settings"),
    output:
        settings="results/{dataset}/settings.json",
    log:
        "logs/{dataset}/settings.json.log",
    localrule: True
    threads: driver.threads("settings")
    resources:
        mem_mb=driver.memory("settings"),
        runtime=driver.runtime("settings"),
    params:
        fingerprint=driver.fingerprint("settings"),
    run:
        driver.run(output, threads, log)


rule fit_null:
    """Fit a family by conditional maximum likelihood."""
    input:
        sample="results/{dataset}/sample.nc",
        own_sample=driver.each("fit", "results/{dataset}/{family}/sample.nc"),
        user_files=driver.watch("fit"),
    output:
        fit="results/{dataset}/{family}/fit.nc",
    log:
        "logs/{dataset}/{family}/fit.nc.log",
    group:
        driver.group_if_short("fit", "small_dataset")
    threads: driver.threads("fit")
    resources:
        mem_mb=driver.memory("fit"),
        runtime=driver.runtime("fit"),
    params:
        fingerprint=driver.fingerprint("fit"),
    run:
        driver.run(output, threads, log)


rule build_gram:
    """Factor the projected Gram matrix, and compute the statistic."""
    input:
        sample="results/{dataset}/sample.nc",
        own_sample=driver.each("gram", "results/{dataset}/{family}/sample.nc"),
        fit="results/{dataset}/{family}/fit.nc",
        user_code=driver.watch("gram"),
    output:
        gram="results/{dataset}/{family}/{kernel}/gram.nc",
    log:
        "logs/{dataset}/{family}/{kernel}/gram.nc.log",
    group:
        driver.group_if_short("gram", "small_dataset")
    threads: driver.threads("gram")
    resources:
        mem_mb=driver.memory("gram"),
        runtime=driver.runtime("gram"),
    params:
        fingerprint=driver.fingerprint("gram"),
    run:
        driver.run(output, threads, log)


rule draw_bootstrap:
    """Calibrate the statistic, and locate the misfit."""
    input:
        sample="results/{dataset}/sample.nc",
        own_sample=driver.each("bootstrap", "results/{dataset}/{family}/sample.nc"),
        fit="results/{dataset}/{family}/fit.nc",
        gram="results/{dataset}/{family}/{kernel}/gram.nc",
        user_code=driver.watch("bootstrap"),
    output:
        bootstrap="results/{dataset}/{family}/{kernel}/bootstrap.nc",
    log:
        "logs/{dataset}/{family}/{kernel}/bootstrap.nc.log",
    group:
        driver.group_if_short("bootstrap", "small_dataset")
    threads: driver.threads("bootstrap")
    resources:
        mem_mb=driver.memory("bootstrap"),
        runtime=driver.runtime("bootstrap"),
    params:
        fingerprint=driver.fingerprint("bootstrap"),
    run:
        driver.run(output, threads, log)


rule answer_questions:
    """A fit's answers to the dataset's questions, with intervals."""
    input:
        sample="results/{dataset}/sample.nc",
        own_sample=driver.each("answers", "results/{dataset}/{family}/sample.nc"),
        fit="results/{dataset}/{family}/fit.nc",
        user_code=driver.watch("answers"),
    output:
        answers="results/{dataset}/{family}/answers.nc",
    log:
        "logs/{dataset}/{family}/answers.nc.log",
    group:
        driver.group_if_short("answers", "small_dataset")
    threads: driver.threads("answers")
    resources:
        mem_mb=driver.memory("answers"),
        runtime=driver.runtime("answers"),
    params:
        fingerprint=driver.fingerprint("answers"),
    run:
        driver.run(output, threads, log)


rule seek_advice:
    """After a rejection, the least change to the model that makes it fit."""
    input:
        sample="results/{dataset}/sample.nc",
        own_samples=driver.each("advice", "results/{dataset}/{family}/sample.nc"),
        fits=driver.each("advice", "results/{dataset}/{family}/fit.nc"),
        bootstraps=driver.each(
            "advice", "results/{dataset}/{family}/{kernel}/bootstrap.nc"
        ),
        user_code=driver.watch("advice"),
    output:
        advice="results/{dataset}/advice.nc",
    log:
        "logs/{dataset}/advice.nc.log",
    group:
        driver.group_if_short("advice", "small_dataset")
    threads: driver.threads("advice")
    resources:
        mem_mb=driver.memory("advice"),
        runtime=driver.runtime("advice"),
    params:
        fingerprint=driver.fingerprint("advice"),
    run:
        driver.run(output, threads, log)


rule write_report:
    """One self-contained page for a dataset."""
    input:
        sample="results/{dataset}/sample.nc",
        own_samples=driver.each("report", "results/{dataset}/{family}/sample.nc"),
        settings="results/{dataset}/settings.json",
        fits=driver.each("report", "results/{dataset}/{family}/fit.nc"),
        bootstraps=driver.each(
            "report", "results/{dataset}/{family}/{kernel}/bootstrap.nc"
        ),
        answers=driver.each("report", "results/{dataset}/{family}/answers.nc"),
        advice=driver.each("report", "results/{dataset}/advice.nc"),
        user_code=driver.watch("report"),
    output:
        page=report(
            "results/{dataset}/report.html",
            caption="../report/dataset.rst",
            category="Datasets",
            labels={"dataset": "{dataset}"},
        ),
        figures=directory("results/{dataset}/figures"),
    log:
        "logs/{dataset}/report.html.log",
    group:
        driver.group_if_short("report", "small_dataset")
    threads: driver.threads("report")
    resources:
        mem_mb=driver.memory("report"),
        runtime=driver.runtime("report"),
    params:
        fingerprint=driver.fingerprint("report"),
    run:
        driver.run(output, threads, log)
