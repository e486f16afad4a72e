rule write_summary:
    """One row per dataset, group, family and kernel."""
    input:
        driver.watch("summary"),
        samples=driver.each("summary", "results/{dataset}/sample.nc"),
        own_samples=driver.each("summary", "results/{dataset}/{family}/sample.nc"),
        settings=driver.each("summary", "results/{dataset}/settings.json"),
        fits=driver.each("summary", "results/{dataset}/{family}/fit.nc"),
        bootstraps=driver.each(
            "summary", "results/{dataset}/{family}/{kernel}/bootstrap.nc"
        ),
    output:
        table=report(
            "results/summary.csv", caption="../report/summary.rst", category="Summary"
        ),
    log:
        "logs/summary.csv.log",
    localrule: True
    threads: driver.threads("summary")
    resources:
        mem_mb=driver.memory("summary"),
        runtime=driver.runtime("summary"),
    params:
        fingerprint=driver.fingerprint("summary"),
    run:
        driver.run(output, threads, log)


rule write_answers:
    """One row per dataset, group, model and question."""
    input:
        driver.watch("answer_table"),
        samples=driver.each("answer_table", "results/{dataset}/sample.nc"),
        own_samples=driver.each("answer_table", "results/{dataset}/{family}/sample.nc"),
        fits=driver.each("answer_table", "results/{dataset}/{family}/fit.nc"),
        bootstraps=driver.each(
            "answer_table", "results/{dataset}/{family}/{kernel}/bootstrap.nc"
        ),
        answers=driver.each("answer_table", "results/{dataset}/{family}/answers.nc"),
    output:
        table=report(
            "results/answers.csv", caption="../report/answers.rst", category="Summary"
        ),
    log:
        "logs/answers.csv.log",
    localrule: True
    threads: driver.threads("answer_table")
    resources:
        mem_mb=driver.memory("answer_table"),
        runtime=driver.runtime("answer_table"),
    params:
        fingerprint=driver.fingerprint("answer_table"),
    run:
        driver.run(output, threads, log)


rule write_index:
    """The page that leads to all others."""
    input:
        driver.watch("index"),
        samples=driver.each("index", "results/{dataset}/sample.nc"),
        own_samples=driver.each("index", "results/{dataset}/{family}/sample.nc"),
        settings=driver.each("index", "results/{dataset}/settings.json"),
        fits=driver.each("index", "results/{dataset}/{family}/fit.nc"),
        bootstraps=driver.each(
            "index", "results/{dataset}/{family}/{kernel}/bootstrap.nc"
        ),
        reports=driver.each("index", "results/{dataset}/report.html"),
        studies=driver.each("index", "results/studies/{study}/table.csv"),
    output:
        page="results/index.html",
    log:
        "logs/index.html.log",
    localrule: True
    threads: driver.threads("index")
    resources:
        mem_mb=driver.memory("index"),
        runtime=driver.runtime("index"),
    params:
        fingerprint=driver.fingerprint("index"),
    run:
        driver.run(output, threads, log)
