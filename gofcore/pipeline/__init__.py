"""The workflow: `config` → `planning` → `driver` → `workers` → `stages` → `artifacts`."""
