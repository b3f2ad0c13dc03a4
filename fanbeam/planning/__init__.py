"""From a scan to a job: tiles, tables, view headers and the scale of the samples."""
