"""From a summary to tables, figures and pages."""
