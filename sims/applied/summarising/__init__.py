"""From a fit to its plain result: every number and sentence that the forms of a result show."""
