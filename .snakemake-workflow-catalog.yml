usage:
  mandatory-flags:
    desc: Install the gofcore package into Snakemake's environment first; all rules use it.
    flags: ""
  software-stack-deployment:
    conda: false
    apptainer: false
    apptainer+conda: false
  report: true
