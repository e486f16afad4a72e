include: "workflow/Snakefile"


# An included file's first rule is not the default by itself. A parent workflow keeps its own.
if not workflow.default_target:
    workflow.default_target = workflow.modifier.avail_rulename("all")
