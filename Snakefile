include: "workflow/Snakefile"


# An included file's first rule is not the default by itself.
workflow.default_target = "all"
