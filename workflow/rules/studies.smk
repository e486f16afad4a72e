rule simulate_trials:
    """One chunk of the trials for one true distribution and sample size."""
    input:
        user_code=driver.watch("simulate"),
    output:
        trials="results/studies/{study}/{truth}/n{size}/trials_{first}-{last}.nc",
    log:
        "logs/studies/{study}/{truth}/n{size}/trials_{first}-{last}.nc.log",
    group:
        driver.group_if_short("simulate", "short_trials")
    threads: driver.threads("simulate")
    resources:
        mem_mb=driver.memory("simulate"),
        runtime=driver.runtime("simulate"),
    params:
        fingerprint=driver.fingerprint("simulate"),
    run:
        driver.run(output, threads, log)


rule tabulate_study:
    """Rejection rates with Monte Carlo errors, and power curves."""
    input:
        driver.watch("tabulate"),
        trials=driver.each(
            "tabulate",
            "results/studies/{study}/{truth}/n{size}/trials_{first}-{last}.nc",
        ),
    output:
        table="results/studies/{study}/table.csv",
        curves="results/studies/{study}/power.svg",
        page=report(
            "results/studies/{study}/report.html",
            caption="../report/study.rst",
            category="Studies",
            labels={"study": "{study}"},
        ),
    log:
        "logs/studies/{study}/table.csv.log",
    localrule: True
    threads: driver.threads("tabulate")
    resources:
        mem_mb=driver.memory("tabulate"),
        runtime=driver.runtime("tabulate"),
    params:
        fingerprint=driver.fingerprint("tabulate"),
    run:
        driver.run(output, threads, log)
