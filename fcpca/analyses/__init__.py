"""The analyses. Each folder has its settings, job, records, page and templates."""
